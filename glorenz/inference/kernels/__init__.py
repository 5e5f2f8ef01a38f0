"""The compiled core, shared by the library calls and the runner.

Every kernel works on `WIDTH` samples at once, one in each lane of a vector register. A lane's
result never depends on its neighbours, so it does not matter how samples are batched.
"""
