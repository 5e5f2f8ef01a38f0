"""The compiled twins of `adf`, `jel`, `ajel` and `cjel`."""
