"""Words in a column of labels that seem to be mistyped."""

import re
from collections import Counter
from collections.abc import Mapping
from difflib import SequenceMatcher

_MOST_STEMS = 300
#: A word is suspect if it is (this alike to another, at most this share as common).
_SUSPECT = ((0.8, 0.1), (0.65, 0.01))
_FEW = 0.1


def about_spelling(counts: Mapping[str, float], column: str, source: str) -> list[str]:
    """`counts` says how common each label is. Those that differ only in digits pass."""
    stems: Counter[str] = Counter()
    example = {}
    for label, count in counts.items():
        stem = re.sub(r"[\d\W_]", "", label)
        stems[stem] += count  # type: ignore[assignment]
        example[stem] = label
    common = stems.most_common(_MOST_STEMS)
    return [
        f"'{column}' of {source} holds '{example[rare]}' beside '{example[usual]}', and they count "
        "as different. If that is a slip, mend the column."
        for place, (rare, count) in enumerate(common)
        for usual in [next((s for s, n in common[:place] if _is_slip(rare, s, count / n)), None)]
        if usual is not None
    ][:3]


def _is_slip(rare: str, usual: str, share: float) -> bool:
    if not usual:  # a word among numbers
        return share < _FEW
    if len(rare) > 2 and rare.lower() == usual.lower():
        return True
    likeness = SequenceMatcher(None, rare.lower(), usual.lower()).ratio()
    return any(likeness >= least and share <= most for least, most in _SUSPECT)
