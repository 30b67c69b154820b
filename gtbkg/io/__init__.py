"""What is written: FITS files, tables, the terminal's lines and circulars."""
