"""The stages, in the order in which a block passes them."""

from hil.pipeline.stage import Stage, StageSettings
from hil.pipeline.stages.check_edges import CheckEdges
from hil.pipeline.stages.correct_readings import CorrectReadings
from hil.pipeline.stages.decode import Decode
from hil.pipeline.stages.self_calibrate import SelfCalibrate
from hil.pipeline.stages.set_flags import SetFlags

STAGES: tuple[type[Stage], ...] = (
    CorrectReadings,
    SelfCalibrate,
    Decode,
    CheckEdges,
    SetFlags,
)


def stages_for(settings: StageSettings) -> list[Stage]:
    """Make the stages that a bench needs. Every command and the library get theirs here."""
    return [stage(settings) for stage in STAGES if stage.is_needed(settings)]
