PYTHON ?= python3

PYTEST = .venv-test/bin/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo docs test test-slow

demo: .venv-demo/installed
	.venv-demo/bin/brownzyme run src/brownzyme/_cli/starter.toml --seed 1 --plot demo.png --kind slice

docs: .venv-docs/installed
	.venv-docs/bin/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

test: .venv-test/installed
	$(PYTEST) -m "not slow"

test-slow: .venv-test/installed
	$(PYTEST) -m slow

.venv-demo/installed: EXTRAS =
.venv-docs/installed: EXTRAS = [docs]
.venv-test/installed: EXTRAS = [test]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --editable ".$(EXTRAS)"
	touch $@
