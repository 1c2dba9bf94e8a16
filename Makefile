PYTHON ?= python3

.PHONY: test lint pytest coverage test-lowest test-newest test-serving test-sql docs demo bench

# Nothing is compiled at install time, so let Python keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

# Each target has its own environment, named after the extra that it installs. uv is several times
# faster than pip, but only pip reads pip's settings, such as a mirror.
.venv-%/ready: pyproject.toml
	@echo "Making the environment .venv-$*. This happens once, and can take a few minutes."
	@$(PYTHON) -m venv .venv-$*
	@.venv-$*/bin/pip install --quiet --disable-pip-version-check uv
	@echo "Installing fusion-encoder[$*] and its dependencies."
	@.venv-$*/bin/uv pip install --quiet --python .venv-$* --editable ".[$*]" \
		|| .venv-$*/bin/pip install --quiet --editable ".[$*]"
	@touch $@

# Side by side, since mypy and Sphinx alone would leave a core idle.
test: .venv-dev/ready
	$(MAKE) -j 2 pytest lint docs

pytest: .venv-dev/ready
	.venv-dev/bin/pytest -q -n 2 --dist loadgroup

# Compiled kernels are invisible to coverage, so their bodies are left out of the report.
coverage: .venv-dev/ready
	.venv-dev/bin/pytest -q -n 2 --dist loadgroup --cov --cov-report term --cov-report html
	@echo "Open build/coverage/index.html"

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

# This runs the examples too. Any warning, such as one of a broken link, fails the build.
docs: .venv-dev/ready
	.venv-dev/bin/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

# The tests with every stated lower bound pinned, and the newest tools that allow it.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet uv
	sed -n '/^dependencies/,/^dev /p' pyproject.toml | grep -o '"[^"]*>=[0-9.]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > .venv-lowest/pins.txt
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest -c .venv-lowest/pins.txt -e ".[dev]" \
		|| .venv-lowest/bin/pip install --quiet -c .venv-lowest/pins.txt -e ".[dev]"
	.venv-lowest/bin/pytest -q -n 2 --dist loadgroup

# A logged model, served from a new environment that holds only what the model's files ask for.
# It is also called from a local Spark, which needs Java.
test-serving: .venv-serving/ready
	TEST_SERVING=1 .venv-serving/bin/pytest -q tests/integrations/test_mlflow_servers.py \
		tests/integrations/test_mlflow_ways_in.py

# The onnx extra holds scikit-learn below 1.10. This runs the other tests on its newest release.
test-newest: .venv-testing/ready
	.venv-testing/bin/pytest -q -n 2 --dist loadgroup --ignore tests/integrations/test_onnx.py \
		--ignore tests/package --ignore tests/combinations

# The SQL cases on engines that the tests start and stop. They need Java, and on Debian the packages
# postgresql and mariadb-server.
test-sql: .venv-servers/ready
	SQL_ENGINES="postgres mariadb spark" .venv-servers/bin/pytest -q tests/sql/test_engines.py

demo: .venv-demo/ready
	@echo "Running examples/demo.py, which takes about a minute."
	@.venv-demo/bin/python -u examples/demo.py

# make bench NAME=accuracy ARGS="--data DIR"
bench: .venv-bench/ready
	.venv-bench/bin/python benchmarks/$(NAME).py $(ARGS)
