"""The live method: raw sweeps in, one of seven states out."""

from stringwatch.models.method import Judgement, State
from stringwatch.models.psobp.diagnosis import diagnose
from stringwatch.models.psobp.history import History
from stringwatch.models.psobp.keypoints import key_points
from stringwatch.models.psobp.model import Classifier
from stringwatch.models.shelf import PerModule
from stringwatch.schemas import BadInput, Sweep, Verdict
from stringwatch.schemas.plant import Design, Module


class PsoBp(PerModule[Sweep, Classifier]):
    """Fits a string whose design gives its module and their number."""

    name = "psobp"
    input = "sweeps"
    model = Classifier
    memory = dict[str, History]
    revision = 2

    def module_of(self, design: Design) -> Module | None:
        return design.module if design.modules else None

    def judge(self, sweep: Sweep, state: State) -> Judgement:
        design = self.plant.design(sweep.group, sweep.string)
        if not (design.module and design.modules):
            return Judgement()
        classifier, history = self.models[design.module], state.setdefault(sweep.string, History())
        # A sweep delivered twice must not confirm itself.
        if sweep.end_ns <= history.seen_ns:
            return Judgement(model=self.file.version)
        history.seen_ns = sweep.end_ns
        try:
            points = key_points(sweep.voltage_v, sweep.current_a, sweep.scanned is True)
            found = diagnose(classifier, design, points, sweep.irradiance_wm2, sweep.temp_module_c)
        except BadInput as error:
            verdict = Verdict(string=sweep.string, time_ns=sweep.end_ns, state="unknown", detail=str(error))
            return Judgement([verdict], model=self.file.version)
        return Judgement([history.follow(sweep.string, sweep.end_ns, found)], model=self.file.version)
