"""One wearer's way from samples to records, prompts included. Nothing here does I/O."""

from dataclasses import dataclass, field
from typing import Any

from stillwatch_bridge.samples import Samples
from stillwatch_edge.prompts import PromptRules, PromptSettings
from stillwatch_models.analyser import Analyser, AnalyserState, Output
from stillwatch_models.records import Minute
from stillwatch_models.scoring import Models


def prompt_reference(models: Models) -> dict[int, float]:
    """A cohort model's controls all score low, and a minute that looks like theirs is no cause."""
    least = 0.5 if models.scores_slots else 0
    return {
        rank: max(risk, least) if rank > 50 else risk for rank, risk in models.reference.items()
    }


@dataclass
class WearerPipeline:
    """An analyser, with the prompt rules behind it."""

    analyser: Analyser
    settings: PromptSettings
    threshold_raise: float = 0  # in logits; a parent's answers set it
    rules: PromptRules = field(default_factory=PromptRules)

    def push(self, samples: Samples) -> list[Output]:
        """Return the records that these samples complete or correct."""
        return self.with_prompts(self.analyser.push(samples))

    def with_prompts(self, news: list[Output]) -> list[Output]:
        """Show the analyser's outputs to the rules, and put each prompt after its minute."""
        outputs: list[Output] = []
        for output in news:
            outputs.append(output)
            if isinstance(output, Minute):
                reference = {} if output.risk is None else prompt_reference(self.analyser.models)
                prompt = self.rules.observe(output, self.settings, reference, self.threshold_raise)
                outputs += [prompt] if prompt else []
        return outputs

    def flush(self) -> list[Output]:
        """Return the open minute, slot and day as they stand.

        This never prompts: the minute may yet change, and a prompt cannot be withdrawn.
        """
        return self.analyser.flush()

    def state(self) -> dict[str, object]:
        """Return what `pack_state` must keep for `resume`."""
        return {"analyser": self.analyser.state, "rules": self.rules}

    def resume(self, state: dict[str, Any]) -> None:
        self.analyser.state = AnalyserState.from_dict(state["analyser"])
        self.rules = PromptRules(**state["rules"])
