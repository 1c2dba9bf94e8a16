PYTHON ?= python3

.PHONY: test demo bench

# Each target has its own environment, named after the extra that it installs.
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@

test: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/pytest -q -n 2 --dist loadgroup

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

# make bench NAME=accuracy ARGS="--data DIR"
bench: .venv-bench/ready
	.venv-bench/bin/python benchmarks/$(NAME).py $(ARGS)
