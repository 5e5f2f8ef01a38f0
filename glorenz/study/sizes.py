"""Sample sizes as people write them, and as the cube labels them.

A study of one sample has the sizes (n, 0), so that it shares all its code with a study of two.
"""

import re
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field

from glorenz.errors import shorten
from glorenz.userinput.settings import WholeNumber, as_list

MAX_SAMPLE_SIZE = 1_000_000

Sizes: TypeAlias = tuple[int, int]

WRITTEN_PAIR = re.compile(r"\s*[\d.e_]+\s*[xX×]\s*[\d.e_]+\s*")  # like 20x30


def size_label(sizes: Sizes) -> str:
    """Like "20x30", or "20" for one sample."""
    n1, n2 = sizes
    return f"{n1}x{n2}" if n2 else str(n1)


def size_entry(sizes: Sizes) -> Sizes | int:
    """As a config has it: a pair, or one number for one sample."""
    n1, n2 = sizes
    return (n1, n2) if n2 else n1


def list_of_pairs(value: Any) -> Any:
    """The entries of `sizes` in a study of two samples."""
    sizes = as_list(value)
    if len(sizes) == 2 and all(isinstance(size, int | float) for size in sizes):
        a, b = sizes
        if a == b:
            return [a]
        raise ValueError(
            f"[{a}, {b}] is ambiguous. Write [[{a}, {b}]] for one pair of sizes, or "
            f"[[{a}, {a}], [{b}, {b}]] for two."
        )
    return sizes


def size_pair(value: Any) -> Any:
    pair = re.split(r"\s*[xX×]\s*", value.strip()) if isinstance(value, str) else as_list(value)
    if len(pair) not in (1, 2):
        raise ValueError(f"expected a pair of sample sizes, like [20, 30], got {shorten(value)}.")
    return pair if len(pair) == 2 else pair * 2


def single_size(value: Any) -> Any:
    """The number in one entry of `sizes` in a study of one sample."""
    is_pair = isinstance(value, str) and WRITTEN_PAIR.fullmatch(value)
    if is_pair or len(as_list(value)) != 1:
        raise ValueError(
            "no scenario has a `y`, so the study has one sample, and each size is one number, not "
            f"{shorten(value)}. Write `sizes: [50, 200]`, or give each scenario a `y`."
        )
    return as_list(value)[0]


SampleSize = Annotated[WholeNumber, Field(ge=2, le=MAX_SAMPLE_SIZE)]
SizePair = Annotated[tuple[SampleSize, SampleSize], BeforeValidator(size_pair)]
SingleSize = Annotated[tuple[SampleSize, int], BeforeValidator(lambda n: (single_size(n), 0))]
