"""`gtbkg.Model`: a background model, together with the way to load one by name."""

from __future__ import annotations

from dataclasses import fields

from gtbkg.model import components
from gtbkg.model.shipped import named_model
from gtbkg.utils.values import Path, required_text


class Model(components.Model):
    """A background model for one pass, event class and event type, to give as calfile or infile."""

    @classmethod
    def read(cls, calfile: Path) -> Model:
        """Load a model file, or a shipped model by a name such as "P8R3_SOURCE"."""
        model = named_model("calfile", required_text("calfile", calfile))
        return cls(**{field.name: getattr(model, field.name) for field in fields(model)})
