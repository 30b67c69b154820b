"""What the terminal and the circular say of the angles at which a burst was seen."""

from gtbkg.burst.result import Analysis
from gtbkg.model.coordinates import LIMB_ZENITH
from gtbkg.response.source_exposure import FIELD_OF_VIEW

# The photons' own angle from the boresight is given if it is this far (degrees) from the trigger's.
_ANOTHER_ANGLE = 5.0


def view_sentences(analysis: Analysis) -> list[str]:
    """Return the sentences on the given position at the trigger, and on when the source was in view."""
    view, trigger = analysis.visibility, analysis.dataset.trigtime
    setting = view.describe_setting(trigger)
    if not analysis.circle and view.start == trigger:
        return [view.describe_start(trigger), *filter(None, [setting])]
    sentences = ["The spacecraft file has no pointing at the trigger."]
    if angles := analysis.trigger_angles:
        hidden = ", behind the Earth" if angles[1] > LIMB_ZENITH else ""
        if not hidden and angles[0] > view.thetamax:
            hidden = ", outside the field of view"
        sentences = [
            f"At the trigger the given position was {angles[0]:.1f} deg from the boresight and "
            f"{angles[1]:.1f} deg from the zenith{hidden}."
        ]
    # After a search that found nothing, the position whose view is known is only that of an excess.
    if analysis.circle and not analysis.location:
        return sentences
    if not view.starts_in_full_view:
        subject = "the best position" if analysis.circle else "the position"
        sentences.append(view.describe_start(trigger, subject))
    return [*sentences, *filter(None, [setting])]


def photon_angle_sentences(analysis: Analysis) -> list[str]:
    """Return a sentence on the photons' angles, if they are at the edge or not those at the trigger."""
    if (angles := analysis.photon_angles) is None or not analysis.headline.fit.is_detection:
        return []
    low, median, high = angles
    reach = f"{low:.0f}-{high:.0f}" if round(low) < round(high) else f"{median:.0f}"
    text = f"The source's photons came at {reach} deg from the boresight"
    if median > FIELD_OF_VIEW and (error := analysis.headline.fit.exposure_error):
        return [
            f"{text}, at the edge of the instrument's response, so the errors of its fluxes include "
            f"{error:.0%} for the exposure."
        ]
    at_trigger = analysis.trigger_angles if analysis.selection.has_trigger else None
    return [f"{text}."] if at_trigger and abs(median - at_trigger[0]) > _ANOTHER_ANGLE else []
