"""A server on loopback that answers as the archives do, for gtbkgfetch's `mirror`.

It is written from the services' documented behaviour, and shares no code with gtbkg/fetch.
"""

import io
import json
import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
from astropy.io import fits, votable
from reference.sky import unit

FSSC = "fermi.gsfc.nasa.gov"
REST = f"{FSSC}/ssc/data/access/lat/query/api/v1/query"
FORM = f"{FSSC}/cgi-bin/ssc/LAT/LATDataQuery.cgi"
RESULTS = f"{FSSC}/cgi-bin/ssc/LAT/QueryResults.cgi"
HEASARC = "heasarc.gsfc.nasa.gov/FTP/fermi/data"
TAP = "heasarc.gsfc.nasa.gov/xamin/vo/tap/sync"
WHOLE_TABLE = "heasarc.gsfc.nasa.gov/cgi-bin/W3Browse/getvotable.pl"
GRACEDB = "gracedb.ligo.org/api/superevents"
# The GBM's name for the example's trigger, and its week of the mission.
NAME, WEEK = "bn200106444", 605


class Reply(NamedTuple):
    """`length` is the Content-Length, if that is to be untrue."""

    body: bytes | str | dict = b""
    status: int = 200
    headers: dict = {}
    length: int | None = None


def fits_bytes(hdus):
    fits.HDUList(hdus).writeto(stream := io.BytesIO(), output_verify="ignore", checksum=True)
    return stream.getvalue()


def cut_events(path, span, is_extended, circle=None, band=None):
    """The FT1 that the data server makes of a wider one."""
    with fits.open(path) as hdus:
        rows, header = hdus["EVENTS"].data, hdus["EVENTS"].header.copy()
        kept = (rows["TIME"] >= span[0]) & (rows["TIME"] < span[1])
        cuts = [
            (f"BIT_MASK(EVENT_CLASS,{65544 if is_extended else 128},P8R3)", "DIMENSIONLESS", "1:1"),
            ("TIME", "s", "TABLE"),
        ]
        if not is_extended:
            kept &= rows["EVENT_CLASS"][:, 31 - 7]
        if circle:
            ra, dec, radius = circle
            kept &= unit(rows["RA"], rows["DEC"]) @ unit(ra, dec) >= np.cos(np.radians(radius))
            kept &= (rows["ENERGY"] >= band[0]) & (rows["ENERGY"] <= band[1])
            cuts.append(("POS(RA,DEC)", "deg", f"circle({ra:.8f},{dec:.8f},{radius:.8f})"))
            cuts.append(("TIME", "s", f"{span[0]:f}:{span[1]:f}"))
        # The simulation's own limits, which the mission's files do not have.
        for n in range(1, header["NDSKEYS"] + 1):
            if header[f"DSTYP{n}"] == "ZENITH_ANGLE" or (
                header[f"DSTYP{n}"] == "ENERGY" and not circle
            ):
                cuts.append(tuple(header[f"DS{key}{n}"] for key in ("TYP", "UNI", "VAL")))
        if circle:
            cuts.append(("ENERGY", "MeV", f"{band[0]:f}:{band[1]:f}"))
        del header["DS*"]
        for n, cut in enumerate(cuts, 1):
            header.update(zip((f"DSTYP{n}", f"DSUNI{n}", f"DSVAL{n}"), cut, strict=True))
        header.update(NDSKEYS=len(cuts), DSREF2=":GTI")
        gti = hdus["GTI"].data
        gti = gti[(gti["STOP"] > span[0]) & (gti["START"] < span[1])]
        for column in "START", "STOP":
            gti[column] = np.clip(gti[column], *span)
        made = [
            hdus[0].copy(),
            fits.BinTableHDU(rows[kept], header),
            fits.BinTableHDU(gti, hdus["GTI"].header),
        ]
        for hdu in made:
            hdu.header.update(TSTART=span[0], TSTOP=span[1])
        return fits_bytes(made)


def cut_pointing(path, span):
    with fits.open(path) as hdus:
        rows = hdus[1].data
        rows = rows[(rows["STOP"] > span[0]) & (rows["START"] < span[1])]
        made = [hdus[0].copy(), fits.BinTableHDU(rows, hdus[1].header)]
        for hdu in made if len(rows) else []:
            hdu.header.update(TSTART=rows["START"][0], TSTOP=rows["STOP"][-1])
        return fits_bytes(made)


class Archive:
    """The data server over one all-sky FT1 and its FT2, HEASARC's folders and tables, and GraceDB.

    `files` and `faults` are by HOST/PATH. A fault's key is a pattern, and its value the replies to give
    in place of the true ones, in turn. `log` has each request's method and HOST/PATH.
    """

    def __init__(self, events, pointing):
        self.events, self.pointing = events, pointing
        self.end = fits.getval(events, "TSTOP", "EVENTS")
        self.files, self.faults, self.tables, self.queries, self.log = {}, {}, {}, {}, []
        self.has_rest = True
        self.rest_folder = "test/queries"
        self.parts = 1
        self._polls = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.archive = self
        self._server.handle_error = lambda *request: None
        self.url = f"http://127.0.0.1:{self._server.server_port}/mirror"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def downloads(self):
        """The names of the FITS files that were sent since the last call."""
        log, self.log = self.log, []
        return [
            path.rpartition("/")[2]
            for method, path in log
            if method == "GET" and re.search(r"\.(fit|rsp)", path)
        ]

    def add_trigger(self, name, trigtime, ra, dec, error, version=0, skymap=None, **cards):
        folder = f"{HEASARC}/gbm/triggers/20{name[2:4]}/{name}/current"
        cards = {
            "OBJECT": f"GRB{name[2:]}",
            "TRIGTIME": trigtime,
            "RA_OBJ": ra,
            "DEC_OBJ": dec,
            "ERR_RAD": error,
            **cards,
        }
        entry = fits_bytes([fits.PrimaryHDU(header=fits.Header(cards))])
        self.files[f"{folder}/glg_tcat_all_{name}_v{version:02}.fit"] = entry
        if skymap:
            self.files[f"{folder}/glg_healpix_all_{name}_v{version:02}.fit"] = Path(
                skymap
            ).read_bytes()

    def add_week(self, number, span, release="p305_v001"):
        for kind in "photon", "extended":
            name = f"{HEASARC}/lat/weekly/{kind}/lat_{kind}_weekly_w{number:03}_{release}.fits"
            self.files[name] = cut_events(self.events, span, kind == "extended")
        name = f"{HEASARC}/lat/weekly/spacecraft/lat_spacecraft_weekly_w{number:03}_p310_v001.fits"
        self.files[name] = cut_pointing(self.pointing, span)

    def add_superevent(self, name, trigtime, files, **details):
        details = {"superevent_id": name, "category": "Production", "labels": [], **details}
        self.files[f"{GRACEDB}/{name}/"] = json.dumps({"t_0": trigtime + 662342413, **details})
        links = {file: f"https://{GRACEDB}/{name}/files/{file}" for file in files}
        self.files[f"{GRACEDB}/{name}/files/"] = json.dumps(links)
        self.files |= {f"{GRACEDB}/{name}/files/{file}": body for file, body in files.items()}

    def answer(self, method, path, fields):
        self.log.append((method, path))
        for pattern, replies in self.faults.items():
            if re.search(pattern, f"{method} {path}") and (reply := next(replies, None)):
                return reply
        if path in self.files:
            return Reply(self.files[path])
        if path.startswith(REST) and self.has_rest:
            return self._rest(path.removeprefix(REST), fields)
        if path in (FORM, RESULTS):
            return Reply(f'<html><div id="sec-wrapper">{self._form(path, fields)}</div></html>')
        if path in (TAP, WHOLE_TABLE):
            name = fields.get("name") or re.search(r"FROM (\w+)", fields["QUERY"])[1]
            votable.from_table(self.tables[name]).to_xml(
                stream := io.BytesIO(), tabledata_format="binary"
            )
            return Reply(stream.getvalue())
        rows = [
            f'<img src="/icons/unknown.gif" alt="[   ]"> <a href="{file[len(path) :]}">{file[len(path) :]}</a>'
            f"  01-Jan-2020 00:{zlib.crc32(body) % 60:02}  {len(body) // 1024}K"
            for file, body in self.files.items()
            if path.endswith("/") and file.startswith(path)
        ]
        if not rows:
            return Reply("<h1>Not Found</h1>", 404)
        top = '<a href="?C=N;O=D">Name</a><hr><a href="/FTP/">Parent Directory</a>  -'
        return Reply("\n".join(["<html><pre>", top, *rows, "</pre></html>"]))

    def _submit(self, fields, folder):
        """The new query's id, or None if it is refused."""
        ra, dec, start, stop, low, high = map(
            float, ",".join(fields[f"{key}field"] for key in ("coord", "time", "energy")).split(",")
        )
        radius = float(fields["shapefield"])
        is_allowed = (
            1 <= radius <= 60 and 239557417 <= start < stop <= self.end and 30 <= low < high <= 1e6
        )
        if not (is_allowed and fields["timetype"] == "MET" and fields["spacecraft"] == "on"):
            return None
        name = f"L2601082002167F48EE{len(self.queries):04X}"
        self.queries[name] = fields
        is_extended = fields["photonOrExtendedOrNone"] == "Extended"
        stem = f"{FSSC}/FTP/fermi/data/lat/{folder}/{name}"
        edges = np.linspace(start, stop, self.parts + 1)
        for n in range(self.parts):
            part = cut_events(
                self.events, edges[n : n + 2], is_extended, (ra, dec, radius), (low, high)
            )
            self.files[f"{stem}_{'EV' if is_extended else 'PH'}{n:02}.fits"] = part
        self.files[f"{stem}_SC00.fits"] = cut_pointing(self.pointing, (start, stop))
        return name

    def _is_complete(self, name):
        self._polls[name] = self._polls.get(name, 0) + 1
        return self._polls[name] > 2

    def _rest(self, path, fields):
        if not path:
            if name := self._submit(fields, self.rest_folder):
                return Reply(
                    {
                        "query_id": name,
                        "status": "submitted",
                        "status_url": f"/api/v1/query/{name}/status",
                    }
                )
            return Reply({"error": "Invalid time range"}, 400)
        _, name, page = path.split("/")
        if page == "status":
            return Reply(
                {
                    "query_id": name,
                    "state": "Query completed" if self._is_complete(name) else "Query in progress",
                }
            )
        files = [{"name": file.rpartition("/")[2]} for file in self.files if name in file]
        return Reply({"query_id": name, "files": files})

    def _form(self, path, fields):
        if path == RESULTS:
            if not self._is_complete(fields["id"]):
                return "<p>The state of your query is 1 (In Progress)</p>"
            links = "".join(f"wget https://{file}\n" for file in self.files if fields["id"] in file)
            return f"<p>The state of your query is 2 (Query complete)</p><pre>{links}</pre>"
        if fields.get("destination") == "query" and (name := self._submit(fields, "queries")):
            return f'The results of your query may be found at <a href="https://{RESULTS}?id={name}">here</a>.'
        return (
            "<form>The event database currently holds 9 events, collected between 2008-08-04 15:43:36 UTC "
            f"and 2020-01-06 UTC (Mission Elapsed Time (MET) 239557417 to {self.end:.0f} seconds).</form>"
        )


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        fields = json.loads(sent) if sent.startswith("{") else dict(parse_qsl(sent or parts.query))
        reply = self.server.archive.answer(
            self.command, unquote(parts.path).removeprefix("/mirror/"), fields
        )
        body = json.dumps(reply.body) if isinstance(reply.body, dict) else reply.body
        body = body.encode() if isinstance(body, str) else body
        self.send_response(reply.status)
        headers = {
            "Content-Length": reply.length or len(body),
            "ETag": zlib.crc32(body),
            **reply.headers,
        }
        for key, value in headers.items():
            self.send_header(key, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_POST = do_HEAD = do_GET

    def log_message(self, *words):
        pass
