"""Simulated LLE files through a repoint, made without any of the package's code.

The true rate is a sum of particles and the Earth's limb, and so is not of the form that is fitted.
"""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits

TRIGGER = 500_000_000.0
SELECTION = (
    "(FswGamState==0 && TkrNumTracks>0 && (GltEngine==6 || GltEngine==7) && EvtJointEnergy > 0 && "
    "((FT1Theta<=40)*(Acd2VetoCount==0)+(FT1Theta>40)*(Acd2VetoFaces<2)))"
)
RADII = {
    "near": (
        "11.5*min(pow(EvtJointEnergy/59., -0.55), pow(EvtJointEnergy/59.,  -0.87))",
        (11.5, 59, -0.55, -0.87),
    ),
    "far": (
        "10.5*min(pow(EvtJointEnergy/100., -0.65), pow(EvtJointEnergy/100., -0.81))",
        (10.5, 100, -0.65, -0.81),
    ),
}


def lle_cut(ra, dec, radius=RADII["near"][0], more=""):
    return (
        f"{SELECTION} && (FT1ZenithTheta<90.0) && (FT1Theta<=90.0){more} && (((cos(FT1Dec*0.0174533)*"
        f"(FT1Ra - ({ra})))^2+(FT1Dec- ({dec}))^2)< (-1.0*({radius}))^2 )"
    )


def vectors(ra, dec):
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def unit(v):
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def ra_dec(v):
    return np.degrees(np.arctan2(v[..., 1], v[..., 0])) % 360, np.degrees(np.arcsin(v[..., 2]))


def angle(a, b):
    return np.degrees(np.arccos(np.clip((a * b).sum(axis=-1), -1, 1)))


@dataclass(frozen=True)
class Sky:
    """The source sets at about 750 s. The LAT turns to it from 50° off axis, between 40 and 240 s."""

    ra: float = 150.0
    dec: float = 20.0
    radii: str = "near"
    brightness: float = 1.0

    def radius(self, energy):
        scale, pivot, soft, hard = RADII[self.radii][1]
        return scale * np.minimum((energy / pivot) ** soft, (energy / pivot) ** hard)

    def frame(self):
        source = vectors(self.ra, self.dec)
        east = unit(np.cross([0, 0, 1.0], source))
        return source, east, np.cross(source, east)

    def state(self, t):
        """The boresight, x axis, zenith, L and live fraction at seconds from the trigger."""
        source, east, north = self.frame()
        phase = np.radians(42 + 0.063 * t)[:, None]
        zenith = unit(np.cos(phase) * source + np.sin(phase) * east + 0.25 * north)
        theta = np.radians(np.interp(t, [-1000, 40, 240], [15, 50, 10]))[:, None]
        z = np.cos(theta) * source + np.sin(theta) * unit(east + north)
        live = 0.91 - 0.16 * ((t >= -600) & (t < -560))
        return z, unit(np.cross(z, north)), zenith, 1.2 + 0.13 * np.sin(t / 450), live

    def _events(self, t, energy, offset, random):
        """Columns for events so many degrees from the source, and whether each passes the cuts."""
        source, east, north = self.frame()
        turn, offset = random.uniform(0, 2 * np.pi, (len(t), 1)), np.radians(offset)[:, None]
        v = np.cos(offset) * source + np.sin(offset) * (np.cos(turn) * north + np.sin(turn) * east)
        z, x, zenith, _, _ = self.state(t)
        ra, dec = ra_dec(v)
        earth_east = unit(np.cross([0, 0, 1.0], zenith))
        sideways = [
            (v * axis).sum(axis=1)
            for axis in (np.cross(z, x), x, earth_east, np.cross(zenith, earth_east))
        ]
        columns = {
            "ENERGY": energy, "RA": ra, "DEC": dec, "THETA": angle(v, z),
            "PHI": np.degrees(np.arctan2(*sideways[:2])) % 360, "ZENITH_ANGLE": angle(v, zenith),
            "EARTH_AZIMUTH_ANGLE": np.degrees(np.arctan2(*sideways[2:])) % 360, "TIME": TRIGGER + t,
        }  # fmt: skip
        flat = np.hypot(np.cos(np.radians(dec)) * (ra - self.ra), dec - self.dec)
        return columns, (flat < self.radius(energy)) & (columns["ZENITH_ANGLE"] < 90) & (
            columns["THETA"] <= 90
        )

    def trials(self, count, random, start=-1000, stop=1000):
        """Events spread over more than the ROI, and the background counts that each stands for."""
        t = random.uniform(start, stop, count)
        energy = 10 * (1 - random.uniform(0, 1 - 1e-3**1.2, count)) ** (-1 / 1.2)
        cone = 1 - np.cos(np.radians(1.42 * self.radius(energy)))
        offset = np.degrees(np.arccos(1 - cone * random.uniform(size=count)))
        columns, passes = self._events(t, energy, offset, random)
        *_, mcilwain_l, live = self.state(t)
        theta, zenith, azimuth = (
            np.radians(columns[c]) for c in ("THETA", "ZENITH_ANGLE", "EARTH_AZIMUTH_ANGLE")
        )
        acceptance = np.maximum(np.cos(theta) - 0.15, 0) * np.where(columns["THETA"] > 40, 1.2, 1)
        acceptance /= 1 + (14 / (energy * np.maximum(np.cos(theta), 0.01))) ** 2
        particles = mcilwain_l * (1 - 0.08 * np.sin(zenith) * np.sin(azimuth))
        limb = 0.15 * np.exp((columns["ZENITH_ANGLE"] - 90) / 12)
        rate = 24 * self.brightness * (energy / 30) ** -0.7 * acceptance * (particles + limb)
        density = (
            1.2 * (energy / 10) ** -1.2 / (1 - 1e-3**1.2) / (2 * np.pi * cone) / (stop - start)
        )
        return columns, passes * rate * live / density / count

    def true_counts(self, start, stop, edges=(10, 1e4), count=200_000):
        columns, weights = self.trials(count, np.random.default_rng(1), start, stop)
        return np.histogram(columns["ENERGY"], edges, weights=weights)[0]

    def background(self, random):
        columns, weights = self.trials(
            int(150_000 * max(self.brightness, 1) * (1 + 2 * (self.radii == "far"))), random
        )
        assert weights.max() < 1
        kept = random.uniform(size=len(weights)) < weights
        return {name: values[kept] for name, values in columns.items()}

    def source(self, times, random):
        """Those photons of a source, at these seconds from the trigger, that pass the cuts."""
        energy = 15 / random.uniform(0.002, 1, len(times))
        offset = random.rayleigh(0.5 * self.radius(energy))
        columns, passes = self._events(np.asarray(times, float), energy, offset, random)
        return {name: values[passes] for name, values in columns.items()}

    def write_ft2(self, path="pt.fit"):
        t = np.arange(-1100.0, 1100)
        z, x, zenith, mcilwain_l, live = self.state(t)
        columns = {
            "START": TRIGGER + t,
            "STOP": TRIGGER + t + 1,
            "LIVETIME": live,
            "L_MCILWAIN": mcilwain_l,
        }
        for name, axis in (("SCZ", z), ("SCX", x), ("ZENITH", zenith)):
            columns[f"RA_{name}"], columns[f"DEC_{name}"] = ra_dec(axis)
        fits.HDUList([fits.PrimaryHDU(), table("SC_DATA", columns)]).writeto(path, overwrite=True)
        return str(path)

    def write_events(self, *parts, path="lle.fit"):
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.argsort(columns["TIME"])
        events = table("EVENTS", {name: values[order] for name, values in columns.items()})
        gti = table(
            "GTI", {"START": np.array([TRIGGER - 1000]), "STOP": np.array([TRIGGER + 1000])}
        )
        hdus = fits.HDUList([fits.PrimaryHDU(), events, gti])
        hdus[0].header["DATATYPE"] = "LLE"
        for hdu in hdus[:2]:
            cut = lle_cut(self.ra, self.dec, RADII[self.radii][0])
            hdu.header.update(PASS_VER="P8V2", TRIGTIME=TRIGGER, LLECUT=cut)
        hdus.writeto(path, overwrite=True)
        return str(path)


def table(name, columns):
    return fits.BinTableHDU.from_columns(
        [fits.Column(n, "D", array=v) for n, v in columns.items()], name=name
    )
