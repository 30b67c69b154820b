"""The model file. docs/model-format.md describes it; every released version must stay readable."""

import math
import zlib
from functools import partial

import numpy as np
from astropy.io import fits

from gtbkg.errors import ModelError
from gtbkg.files.columns import Columns
from gtbkg.files.fits_input import open_fits
from gtbkg.files.fits_output import fits_bytes, primary_hdu, set_cards, table_hdu
from gtbkg.files.inputs import InputFile
from gtbkg.files.kinds import MODEL
from gtbkg.lat.cuts import UNBOUNDED
from gtbkg.lat.event_class import EventClass
from gtbkg.model.budget import COMPONENTS, Error
from gtbkg.model.components import Body, Isotropic, Model, Response, Sky, Validity, map_energy
from gtbkg.model.coordinates import ORBIT_FRAME
from gtbkg.model.table import Axis, Table
from gtbkg.model.terms import TERMS
from gtbkg.utils.arrays import Array
from gtbkg.utils.ranges import Range

FORMAT_VERSION = 4

# Large tables are stored as 16-bit logarithms over this many e-folds, which keeps 0.03%.
_LOG_RANGE = 36.0
_LARGE = 4000
_LONGEST_TEXT = 2**26
# The drift must stay 1 outside its data.
_KEPT_EXACT = ("SOURCE_DIRECTIONS", "DRIFT")
_ERROR_COLUMNS = ("NAME", "COMPONENT", "SIGMA", "IS_PER_L", "BASIS")
_ANGLES = ("COSTHETA", "TANPHI")


def model_bytes(model: Model) -> bytes:
    """Return the bytes of the model's FITS file, in format FORMAT_VERSION."""
    iso, response, sky = model.isotropic, model.response, model.sky
    hdus = [
        primary_hdu("gtbkgcalib", (), _cards(model)),
        _image("ENERGY_EDGES", model.energy_edges, "MeV"),
        _image("SYSTEMATIC", model.systematic),
        _table("ISO_RATE", iso.rate, ("MCILWAIN",), "s-1"),
        _table("ISO_INSTRUMENT", iso.instrument, _ANGLES, "sr-1"),
        _table("ISO_EARTH", iso.earth, ("EAST", "NORTH")),
        _table("ISO_EAST_WEST", iso.east_west, ("MCILWAIN",)),
        _image("ISO_EFFICIENCY", iso.efficiency),
        _table("AREA", response.area, _ANGLES, "cm2"),
        _table("TRUE_AREA", response.true_area, _ANGLES, "cm2"),
        _image("EFFICIENCY", response.efficiency),
        _image("PSF_WIDTHS", response.psf_widths, "deg"),
        _image("PSF_WEIGHTS", response.psf_weights),
        _table("LIMB", model.limb, ("COSZEN", "COSLIMB"), "s-1 sr-1"),
        _table("LIMB_RATE", model.limb_rate, ("MCILWAIN",)),
        _table("LIMB_EAST_WEST", model.limb_east_west, ("MCILWAIN",)),
        _table("DRIFT", model.drift, ("MET",)),
        _table("SKY_COVERAGE", sky.coverage, ("B", "L")),
        _image("SKY_BLURS", sky.blurs, "deg"),
        _image("SKY_WEIGHTS", sky.weights, "cm-2 s-1 sr-1"),
        *(_table(f"SKY_PLANE{n + 1}", plane, ("B", "L")) for n, plane in enumerate(sky.planes)),
    ]
    if len(sky.source_flux):
        hdus.append(_image("SOURCE_DIRECTIONS", sky.source_directions.astype(np.float32)))
        hdus.append(_image("SOURCE_FLUX", sky.source_flux.astype(np.float32), "cm-2 s-1"))
        hdus.append(_image("SOURCE_VARIABILITY", sky.source_variability.astype(np.float32)))
    if sky.source_sizes is not None and sky.source_sizes.any():
        numbers = np.flatnonzero(sky.source_sizes)
        hdus.append(_image("SOURCE_SIZES", np.column_stack([numbers, sky.source_sizes[numbers]])))
    if sky.colour is not None and sky.colour_weights is not None:
        hdus.append(_table("SKY_COLOUR", sky.colour, ("B", "L")))
        hdus[-1].header["CTYPE1"] = "MAP"
        hdus.append(_image("SKY_COLOUR_WEIGHTS", sky.colour_weights))
    for body in sky.bodies:
        hdus.append(_image(f"{body.name}_FLUX", body.flux, "cm-2 s-1"))
        hdus[-1].header["VARIABIL"] = body.variability
        hdus.append(_table(f"{body.name}_CYCLE", body.cycle, ("MET",)))
    if model.budget:
        columns = {
            name: np.array([getattr(e, name.lower()) for e in model.budget])
            for name in _ERROR_COLUMNS
        }
        hdus.append(table_hdu("ERRORS", columns))
    if iso.template is not None:
        hdus.append(_image("ISO_TEMPLATE", iso.template, "s-1"))
    if iso.occultation is not None:
        hdus.append(_table("ISO_OCCULTATION", iso.occultation, ("ROCKING",)))
    texts = {
        "SOURCE_NAMES": sky.source_names,
        "SOURCE_ALIASES": sky.source_aliases,
        "NOTES": model.notes,
        "HISTORY": model.history,
    }
    hdus += [_text(name, lines) for name, lines in texts.items() if any(lines)]
    hdus[0].header["NEXTEND"] = len(hdus) - 1
    return fits_bytes(hdus)


def _cards(model: Model) -> dict[str, object]:
    chosen, validity = model.event_class, model.validity
    adjusted: dict[str, object] = {"FITSTART": validity.time.low, "FITSTOP": validity.time.high}
    return (adjusted if validity.time != UNBOUNDED else {}) | {
        "TELESCOP": "GLAST",
        "INSTRUME": "LAT",
        "GTBKGFMT": (FORMAT_VERSION, "version of the gtbkg model format"),
        "METHOD": model.method,
        "PASS_VER": chosen.pass_version or "NONE",
        "EVCLASS": (chosen.mask or 0, "event class as a bit mask"),
        "EVTYPE": (chosen.types, "event types as a bit mask"),
        "IRFS": model.irfs,
        "SYSERR": (model.typical_systematic, "typical value of SYSTEMATIC"),
        "LIMBERR": (validity.limb_error, "further fractional error of the limb"),
        "LIMBLIFT": (model.limb_follows_orbit, "the limb moves with the orbit's radius"),
        "PROVISIO": (validity.provisional, "not fitted to events of this class"),
        "ZMAX": (validity.zmax, "[deg] largest usable zenith angle"),
        "FITEMIN": (validity.energy.low, "[MeV] data behind the model"),
        "FITEMAX": (validity.energy.high, "[MeV] data behind the model"),
        "FITLMIN": (validity.mcilwain_l.low, "McIlwain L of those data"),
        "FITLMAX": (validity.mcilwain_l.high, "McIlwain L of those data"),
        "FITROCK": (validity.max_rocking, "[deg] their largest rocking angle"),
    }


def _text(name: str, lines: tuple[str, ...]) -> fits.ImageHDU:
    content = "\n".join(lines).encode("utf-8", "backslashreplace")
    is_packed = name.startswith("SOURCE_")
    hdu = fits.ImageHDU(
        np.frombuffer(zlib.compress(content, 9) if is_packed else content, np.uint8), name=name
    )
    if is_packed:
        hdu.header["ZLIB"] = True, "the text is compressed"
    return hdu


def _table(name: str, table: Table, labels: tuple[str, ...], unit: str = "") -> fits.ImageHDU:
    hdu = _image(name, table.values, unit)
    axes = [("ENERGY_BIN", Axis(1, 1, 0)), *zip(labels[::-1], table.axes[::-1], strict=True)]
    for n, (label, axis) in enumerate(axes, start=1):
        cards = {"CTYPE": label, "CRPIX": 1.0, "CRVAL": axis.start, "CDELT": axis.step}
        set_cards(hdu.header, {f"{key}{n}": value for key, value in cards.items()})
        if axis.periodic:
            hdu.header[f"WRAPS{n}"] = True
    return hdu


def _image(name: str, values: Array, unit: str = "") -> fits.ImageHDU:
    if not np.isfinite(values).all():
        raise ModelError(f"The fit left undefined values in {name}. Check the input files.")
    cards: dict[str, object] = {"BUNIT": unit} if unit else {}
    is_measure = name not in _KEPT_EXACT and values.dtype == np.float32
    if is_measure and values.size > _LARGE and values.min() >= 0 and values.max() > 0:
        top = float(np.log(values.max()))
        step = _LOG_RANGE / 65535
        with np.errstate(divide="ignore"):
            codes = np.rint((np.log(values, dtype=float) - top) / step) + 32767
        values = np.maximum(codes, -32768).astype(np.int16)
        cards |= {"LOGZERO": top - 32767 * step, "LOGSCALE": step}
    hdu = fits.ImageHDU(values, name=name)
    set_cards(hdu.header, cards)
    return hdu


def read_model(file: InputFile) -> Model:
    """Return the model in a file of this or any earlier format version."""
    with open_fits(file, MODEL, checksums=True) as hdus:
        header = hdus["PRIMARY"].header
        if header["GTBKGFMT"] > FORMAT_VERSION:
            raise ModelError(
                f"{file} is in model format {header['GTBKGFMT']}, from a newer gtbkg; this one "
                f"reads up to format {FORMAT_VERSION}. Upgrade gtbkg."
            )
        model = _Reader(file, hdus).model(file.path)
        _check_shapes(model)
        return map_energy(model, partial(_in_bins, len(model.energy_bins)))


def _check_shapes(model: Model) -> None:
    """Check every dimension but energy, and that the limb's axis holds cosines."""
    sky, response = model.sky, model.response
    widths, sources = len(response.psf_widths), len(sky.source_flux)
    wanted = [
        (sky.source_directions.shape, (sources, 3)),
        (sky.source_variability.shape, (sources,)),
        (len(sky.source_names) or sources, sources),
        (len(sky.source_aliases) or sources, sources),
        (sky.source_flux.ndim, 2),
        (sky.weights.shape[:-1], sky.blurs.shape),
        *(
            (part.shape[:-1], (widths,))
            for part in (response.psf_weights, *(b.flux for b in sky.bodies))
        ),
        *((part.shape[:-1], (2,)) for part in (response.efficiency, model.isotropic.efficiency)),
        *((len(t.table(model).axes), 1 + (t.frame != ORBIT_FRAME)) for t in TERMS),
        *((len(table.axes), 2) for table in (response.true_area, sky.coverage, *sky.planes)),
        *((len(table.axes), 1) for table in (model.drift, *(b.cycle for b in sky.bodies))),
    ]
    if sky.colour is not None and sky.colour_weights is not None:
        wanted += [
            (len(sky.colour.axes), 2),
            (sky.colour.values.shape[-1:], sky.colour_weights.shape[:-1]),
        ]
    if any(found != size for found, size in wanted) or np.abs(model.limb.axes[0].nodes).max() > 1:
        raise ValueError("its tables do not fit one another")


def _in_bins(count: int, values: Array) -> Array:
    if values.shape[-1] != count:
        raise ValueError(f"a table has {values.shape[-1]} energy bins, not {count}")
    return values


def _number(header: fits.Header, key: str) -> float:
    if not math.isfinite(number := float(header[key])):
        raise ValueError(f"{key} is {number}")
    return number


class _Reader:
    def __init__(self, file: InputFile, hdus: fits.HDUList) -> None:
        self.file, self.hdu_list, self.header = file, hdus, hdus[0].header
        # An HDUList searches its headers at every look-up by name.
        self.hdus = {hdu.name: hdu for hdu in hdus}
        if self.header["NEXTEND"] != len(self.hdus) - 1:
            raise ValueError("some of its extensions are missing")

    def model(self, name: str) -> Model:
        header, image, table = self.header, self.image, self.table
        pass_version = None if header["PASS_VER"] == "NONE" else str(header["PASS_VER"])
        # What format 1 lacks is given the values that change nothing.
        flat = np.ones(len(image("SYSTEMATIC")))
        is_first = header["GTBKGFMT"] == 1
        return Model(
            event_class=EventClass(
                pass_version, int(header["EVCLASS"]) or None, int(header["EVTYPE"])
            ),
            irfs=str(header["IRFS"]),
            energy_edges=image("ENERGY_EDGES"),
            isotropic=Isotropic(
                rate=table("ISO_RATE"),
                instrument=table("ISO_INSTRUMENT"),
                earth=table("ISO_EARTH"),
                east_west=table("ISO_EAST_WEST"),
                efficiency=image("ISO_EFFICIENCY"),
                occultation=table("ISO_OCCULTATION") if "ISO_OCCULTATION" in self.hdus else None,
                template=image("ISO_TEMPLATE") if "ISO_TEMPLATE" in self.hdus else None,
            ),
            response=Response(
                table("AREA"),
                table("TRUE_AREA"),
                *map(image, ("EFFICIENCY", "PSF_WIDTHS", "PSF_WEIGHTS")),
            ),
            sky=self.sky(),
            limb=table("LIMB"),
            limb_rate=Table.constant(flat) if is_first else table("LIMB_RATE"),
            limb_east_west=Table.constant(0 * flat) if is_first else table("LIMB_EAST_WEST"),
            limb_follows_orbit=not is_first and bool(header["LIMBLIFT"]),
            budget=self.budget(),
            drift=table("DRIFT"),
            systematic=image("SYSTEMATIC"),
            validity=Validity(
                zmax=_number(header, "ZMAX"),
                energy=Range(_number(header, "FITEMIN"), _number(header, "FITEMAX")),
                mcilwain_l=Range(_number(header, "FITLMIN"), _number(header, "FITLMAX")),
                max_rocking=_number(header, "FITROCK"),
                limb_error=_number(header, "LIMBERR"),
                provisional=header["PROVISIO"],
                time=Range(float(header.get("FITSTART", 0)), float(header.get("FITSTOP", "inf"))),
            ),
            method=header["METHOD"],
            notes=self.lines("NOTES"),
            history=self.lines("HISTORY"),
            name=name,
        )

    def sky(self) -> Sky:
        blurs, weights = self.image("SKY_BLURS"), self.image("SKY_WEIGHTS")
        planes = tuple(self.table(f"SKY_PLANE{n + 1}") for n in range(len(blurs)))
        coverage = self.table("SKY_COVERAGE")
        directions, flux = np.zeros((0, 3)), weights[:0]
        if "SOURCE_FLUX" in self.hdus:
            directions, flux = (
                self.image("SOURCE_DIRECTIONS").astype(float),
                self.image("SOURCE_FLUX"),
            )
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        is_given = "SOURCE_VARIABILITY" in self.hdus
        variability = self.image("SOURCE_VARIABILITY") if is_given else np.zeros(len(flux))
        bodies = tuple(
            Body(
                name,
                self.image(f"{name}_FLUX"),
                self.table(f"{name}_CYCLE"),
                _number(hdu.header, "VARIABIL"),
            )
            for name in ("SUN", "MOON")
            if (hdu := self.hdus.get(f"{name}_FLUX")) is not None
        )
        has_colour = "SKY_COLOUR" in self.hdus
        return Sky(
            planes=planes,
            blurs=blurs,
            weights=weights,
            source_directions=directions,
            source_flux=flux,
            source_variability=variability,
            coverage=coverage,
            bodies=bodies,
            source_names=self.lines("SOURCE_NAMES"),
            source_aliases=self.lines("SOURCE_ALIASES"),
            source_sizes=self.sizes(len(flux)),
            colour=self.table("SKY_COLOUR") if has_colour else None,
            colour_weights=self.image("SKY_COLOUR_WEIGHTS") if has_colour else None,
        )

    def budget(self) -> tuple[Error, ...]:
        if "ERRORS" not in self.hdus:
            return ()
        table = Columns(self.file, self.hdu_list, "ERRORS")
        names, components, bases = (
            [text.strip() for text in table.read(name, dtype=str)]
            for name in ("NAME", "COMPONENT", "BASIS")
        )
        sigmas = table.read("SIGMA").reshape(len(names), -1)
        if not (np.isfinite(sigmas).all() and set(components) <= {"TOTAL", *COMPONENTS}):
            raise ValueError("ERRORS holds NaN, or an unknown component")
        per_l = (table.read("IS_PER_L", dtype=int) == ord("T")).tolist()
        return tuple(map(Error, names, components, sigmas, per_l, bases))

    def lines(self, name: str) -> tuple[str, ...]:
        if name not in self.hdus:
            return ()
        content = bytes(self.hdus[name].data)
        if self.hdus[name].header.get("ZLIB"):
            packed = zlib.decompressobj()
            try:
                content = packed.decompress(content, _LONGEST_TEXT)
            except zlib.error as error:
                raise ValueError(f"{name} cannot be unpacked: {error}") from None
            if not packed.eof:
                raise ValueError(f"{name} is cut short, or is too long")
        return tuple(content.decode().split("\n"))

    def sizes(self, count: int) -> Array | None:
        if "SOURCE_SIZES" not in self.hdus:
            return None
        numbers, given = self.image("SOURCE_SIZES").T
        if not np.all((numbers >= 0) & (numbers < count) & (given >= 0)):
            raise ValueError("SOURCE_SIZES names sources that are not there")
        sizes = np.zeros(count)
        sizes[numbers.astype(int)] = given
        return sizes

    def image(self, name: str) -> Array:
        hdu = self.hdus[name]
        values = np.array(hdu.data, hdu.data.dtype.newbyteorder("="))
        if "LOGSCALE" in hdu.header:
            logarithm = values * np.float32(_number(hdu.header, "LOGSCALE"))
            logarithm += _number(hdu.header, "LOGZERO")
            if logarithm.max() > 80:
                raise ValueError(f"{name} holds infinite values")
            return np.exp(logarithm, dtype=np.float32) * (values != -32768)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinite values")
        return values

    def table(self, name: str) -> Table:
        header = self.hdus[name].header
        axes = (
            Axis(
                _number(header, f"CRVAL{n}"),
                _number(header, f"CDELT{n}"),
                header[f"NAXIS{n}"],
                f"WRAPS{n}" in header,
            )
            for n in range(header["NAXIS"], 1, -1)
        )
        return Table(tuple(axes), self.image(name))
