"""Earlier names, for modules that still import them."""

from gtbkg.model.expected_events import ExpectedEventSampler as Expectation  # noqa: F401
