PYTHON ?= python3

.PHONY: test demo bench

# Nothing is compiled at install time, so let Python keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

# Each target has its own environment, named after the extra that it installs. uv is several times
# faster than pip, but only pip reads pip's settings, such as a mirror.
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet uv
	.venv-$*/bin/uv pip install --quiet --python .venv-$* --editable ".[$*]" \
		|| .venv-$*/bin/pip install --quiet --editable ".[$*]"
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
