PYTHON ?= python3

.PHONY: demo test

demo: .venv-demo/installed
	.venv-demo/bin/brownzyme run src/brownzyme/_cli/starter.toml --seed 1 --plot demo.png --kind slice

test: .venv-test/installed
	.venv-test/bin/pytest -n auto --maxprocesses 4 --dist worksteal

.venv-demo/installed: EXTRAS =
.venv-test/installed: EXTRAS = [test]
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --editable ".$(EXTRAS)"
	touch $@
