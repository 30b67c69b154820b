"""The colours of the figures of data. Each means one thing in all of them."""

OBSERVED = "black"
BACKGROUND = "#0072B2"
# The background's parts.
ISOTROPIC = "#56B4E9"
SKY = "#6A5ACD"
LIMB = "#8C6D31"
# The source that is measured or found, its fitted spectrum or decay, and that plus the background.
SOURCE = "#D55E00"
SOURCE_MODEL = "#E69F00"
TOTAL_MODEL = "#7B3294"
# Catalogued sources, the Sun, and fitted neighbours.
OTHER_SOURCES = "#009E73"
# What the user gave: a position, a localisation or a time.
GIVEN = "#E7298A"
BORESIGHT = "#17A2B8"
ZENITH = "#A6761D"
ROCKING = "#999933"
MCILWAIN_L = "#882255"
# Time or sky with no exposure, and lines that only guide the eye.
UNOBSERVED = "0.9"
GUIDE = "0.55"

TS_MAP = "Purples"
LIMIT_MAP = "cividis"
PROBABILITY_MAP = "viridis_r"
