#!/usr/bin/env bash
# Rebuilds the shipped models and the example from public LAT data, in about five minutes on two cores.
# Usage: data/build_models.sh DATA [OUTPUT]    (docs/contributing.md says what DATA holds)
set -euo pipefail
data=$1
out=${2:-$(dirname "$0")/models}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
export CALDB=$data/caldb PFILES=$work
mkdir -p "$out"

ls "$data"/weekly/lat_spacecraft_weekly_*.fits "$data"/3c279_flare/SC00.fits > "$work/ft2.txt"
ls "$data"/weekly/cmap_*.fits > "$work/maps.txt"
grb130427a=388741600:388830000

# The sky, from the weekly maps. syserr is the scatter measured on weeks left out of this same fit.
gtbkgcalib "@$work/maps.txt" "@$work/ft2.txt" "$work/sky.fits" infile=none \
    isofile="$data/sky/iso_P8R3_SOURCE_V2_v1.txt" srcfile="$data/sky/gll_psc_v27.fit.gz" \
    emin=30 emax=1e6 enumbins=26 sunrad=15 exclude=$grb130427a syserr=0.05

# The limb: its tail from the same maps, and the rest from events beyond their zenith cut.
ls "$data"/3c279_flare/PH00.fits "$data"/highlat_p8r2/PH0?.fits >> "$work/maps.txt"
gtbkgcalib "@$work/maps.txt" "@$work/ft2.txt" "$out/P8R3_SOURCE.fits" infile="$work/sky.fits" \
    component=LIMB zmin=100 zmax=180 sunrad=15 exclude=$grb130427a

# The same sky and limb through other IRFs, with each selection's isotropic template.
derive() {
    gtbkgcalib none none "$out/P8R3_$1${2:+_$2}.fits" infile="$out/P8R3_SOURCE.fits" \
        irfs="P8R3_$1_V3${2:+::$2}" isofile="$data/sky/iso_P8R3_$1_V2${2:+_$2}_v1.txt"
}
derive SOURCE FRONT
derive SOURCE BACK
for class in TRANSIENT020E TRANSIENT020 TRANSIENT010E TRANSIENT010 TRANSIENT015S \
    CLEAN ULTRACLEAN ULTRACLEANVETO SOURCEVETO; do
    derive $class ""
done

# The example: a simulated burst on a generated orbit.
example=$(dirname "$out")/example
mkdir -p "$example"
cd "$example"
gtbkgsim none ft1.fits scoutfile=ft2.fits seed=1 ra=80 dec=-35 rad=15 emin=100 emax=1e5 \
    trigtime=600000000 tstart=-1740 tstop=9000 burstflux=3e-4 burstindex=2.1 burstlength=20
