#!/usr/bin/env bash
# Rebuilds the shipped models from public LAT data, in about ten minutes on two cores.
# Usage: data/build_models.sh DATA [OUTPUT]    (docs/contributing.md says what DATA holds)
set -euo pipefail
data=$1
here=$(dirname "$0")
out=${2:-$here/models}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
export CALDB=$data/caldb PFILES=$work
mkdir -p "$out"

ls "$data"/weekly/lat_spacecraft_weekly_*.fits "$data"/week843/spacecraft.fits.gz \
    "$data"/field2021/SC00.fits > "$work/ft2.txt"
ls "$data"/weekly/cmap_*.fits > "$work/maps.txt"
grb130427a=388741600:388830000

# The sky, from the weekly maps. syserr is the error common to all components; derive adds the rest.
gtbkgcalib "@$work/maps.txt" "@$work/ft2.txt" "$work/sky.fits" infile=none \
    isofile="$data/sky/iso_P8R3_SOURCE_V2_v1.txt" srcfile="$data/sky/gll_psc_v35.fit.gz" \
    galfile="$data/sky/gll_iem_v07_coarse.fits.gz" \
    emin=30 emax=1e6 enumbins=26 sunrad=15 exclude=$grb130427a syserr=0.008

derive() {
    gtbkgcalib none none "$3" infile="$4" irfs="$1" isofile="$data/sky/iso_$2.txt"
}

# The diffuse spectrum, from a week's cubes and one field's softest events. The maps then set the level again.
# Those cannot tell the isotropic spectrum from it, so that stays the template's.
derive P8R3_SOURCE_V3 P8R3_SOURCE_V2_v1 "$work/start.fits" "$work/sky.fits"
python "$here/bin_events.py" "$data"/field2021/{PH00,SC00}.fits "$work/soft.fits"
ls "$data"/week843/counts_* "$work/soft.fits" | cat - "$work/maps.txt" > "$work/cubes.txt"
gtbkgcalib "@$work/cubes.txt" "@$work/ft2.txt" "$work/spectra.fits" infile="$work/start.fits" \
    component=SKY sunrad=15 exclude=$grb130427a

# The sky above 10 GeV, from seven years of P8R2 counts. The fit is made in that class, and is repeated,
# since one fit's priors hold the faint sky far from the plane too near its start.
derive P8R2_SOURCE_V6 P8R2_SOURCE_V6_v06 "$work/hard0.fits" "$work/spectra.fits"
for n in 1 2 3 4; do
    gtbkgcalib "$data/above10gev/counts_healpix.fits.gz" none "$work/hard$n.fits" \
        infile="$work/hard$((n - 1)).fits" bexpmap="$data/above10gev/exposure_healpix.fits.gz"
done
derive P8R3_SOURCE_V3 P8R3_SOURCE_V2_v1 "$work/p8r3.fits" "$work/hard4.fits"
python "$here/finish_model.py" "$work/spectra.fits" "$work/p8r3.fits" "$out/P8R3_SOURCE.fits"

# The same sky and limb through other IRFs, with each selection's isotropic template.
# V2 and V3 are the same file, except for the PSF types of SOURCE.
ship() {
    template=P8R3_$1_V3${2:+_$2}_v1
    [ -e "$data/sky/iso_$template.txt" ] || template=${template/_V3/_V2}
    derive "P8R3_$1_V3${2:+::$2}" "$template" "$out/P8R3_$1${2:+_$2}.fits" "$out/P8R3_SOURCE.fits"
}
for type in FRONT BACK PSF0 PSF1 PSF2 PSF3; do
    ship SOURCE $type
done
for type in "" PSF0 PSF1 PSF2 PSF3; do
    ship TRANSIENT020E "$type"
done
for class in TRANSIENT020 TRANSIENT010E TRANSIENT010 TRANSIENT015S CLEAN ULTRACLEAN ULTRACLEANVETO SOURCEVETO; do
    ship $class ""
done
