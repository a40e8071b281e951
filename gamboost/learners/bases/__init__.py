"""The kinds of base-learner, each a `Basis`, and the `Term` that labels one."""
