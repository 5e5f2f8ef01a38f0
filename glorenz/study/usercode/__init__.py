"""Users' own functions: found, fingerprinted, and carried to workers that lack them."""

from glorenz.study.usercode.calling import call_own, describe_exception
from glorenz.study.usercode.functions import (
    UserFunction,
    WrongSignature,
    imported_again,
    parameter_names,
    user_function,
)

__all__ = [
    "UserFunction",
    "WrongSignature",
    "call_own",
    "describe_exception",
    "imported_again",
    "parameter_names",
    "user_function",
]
