"""When targets are later than usual, the forecast fades from the recent past to the plain line."""

from hms_stream.core.jit import inlined
from hms_stream.core.state.parts import part

GAP_GAIN = 0.1  # the usual gap follows the last ten or so
NEGLIGIBLE = 1e-6  # smaller shares and gaps are 0, which takes the quick way


@part
class Fade:
    share: float = 1.0  # of the recent past in the forecast
    persistence: float = 0.0  # of the line's errors, from one target to the next
    unlabelled: int = 0  # records since the last target
    usual_gap: float = 0.0


@inlined
def miss_target(fade: Fade) -> None:
    fade.unlabelled += 1
    if fade.unlabelled > fade.usual_gap:
        fade.share *= 1.0 - (1.0 - fade.persistence) / (1.0 + fade.usual_gap)
        fade.share *= fade.share > NEGLIGIBLE


@inlined
def get_target(fade: Fade) -> None:
    if fade.unlabelled or fade.usual_gap:
        gap = min(fade.unlabelled, 2 * fade.usual_gap + 1)  # one outage is no habit
        fade.usual_gap += GAP_GAIN * (gap - fade.usual_gap)
        fade.usual_gap *= fade.usual_gap > NEGLIGIBLE
    fade.unlabelled, fade.share = 0, 1.0
