"""Users' own functions: found, fingerprinted, and carried to workers that lack them."""

from glorenz.study.usercode.functions import (
    UserFunction,
    WrongSignature,
    describe_exception,
    parameter_names,
    user_function,
)

__all__ = [
    "UserFunction",
    "WrongSignature",
    "describe_exception",
    "parameter_names",
    "user_function",
]
