"""gtbkgsim: draw simulated events from a model."""

from gtbkg.errors import ParameterError
from gtbkg.files.outputs import Output, write_outputs
from gtbkg.parameters import Parameters
from gtbkg.products.simulated import ft1_bytes, ft2_bytes
from gtbkg.simulate.simulation import Simulation, simulate
from gtbkg.tools.outputs import check_against_inputs, named_outputs
from gtbkg.tools.runner import run_tool


def run(p: Parameters) -> tuple[Simulation, list[Output]]:
    """The simulation, and the files written."""
    p.required("outfile", "to name the event file")
    if p.given("scfile") and (p.given("scoutfile") or p.repoint):
        raise ParameterError(
            "scoutfile and repoint are for a generated orbit. Set scfile=none, or drop them."
        )
    # With no kind, they replace only earlier simulations, and never flight data.
    outputs = named_outputs(p, "gtbkgsim", outfile=None, scoutfile=None)
    if not p.given("scfile", "scoutfile"):
        outputs["scoutfile"] = outputs["outfile"].tagged("ft2")._replace(parameter="scoutfile")
    check_against_inputs(p, outputs.values(), "scfile", "calfile")
    simulation = simulate(p)
    writers = {"outfile": ft1_bytes, "scoutfile": ft2_bytes}
    write_outputs(
        {output: writers[name](simulation, p.record()) for name, output in outputs.items()}
    )
    return simulation, list(outputs.values())


def _summary(p: Parameters) -> str:
    simulation, written = run(p)
    burst = f", {simulation.burst_events:,} of them from the burst" if p.given("burstflux") else ""
    return (
        f"Simulated {len(simulation.events):,} {simulation.cuts.event_class} events{burst}, in "
        f"{simulation.gti.duration:.6g} s of good time (seed={simulation.seed})\n"
        f"Wrote {', '.join(output.path for output in written)}"
    )


def main(words: list[str] | None = None) -> int:
    return run_tool("gtbkgsim", _summary, words)
