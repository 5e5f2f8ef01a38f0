"""Users' own functions: found, fingerprinted, and carried to workers that lack them."""

from glorenz.study.usercode.calling import call_own, describe_exception
from glorenz.study.usercode.functions import (
    UserFunction,
    WrongSignature,
    parameter_names,
    user_function,
)

__all__ = [
    "UserFunction",
    "WrongSignature",
    "call_own",
    "describe_exception",
    "parameter_names",
    "user_function",
]
