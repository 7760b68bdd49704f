PYTHON ?= python3
BIN := .venv/bin
NS3_MODULES := lte core network internet applications mobility point-to-point spectrum propagation

.PHONY: run test demo ns3 bench lint test-delivery openapi pins

run: .venv/has-service  ## Start the service; ARGS="--port 9000" passes flags.
	$(BIN)/mtwf serve $(ARGS)

test: .venv/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

demo: .venv/has-lab  ## The paper's network in a picture and a report, and then the README's headline.
	mkdir -p out
	$(BIN)/mtwf plot examples/5g.json --output out/allocation.png
	$(BIN)/mtwf emulate --preset 5g --users 6 --frames 300 --doppler-hz 0 --supply 3gpp \
		--burst-share 0.35 --scheduler schedule schedule-radiated edf cell-dtx
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.demo

ns3: out/ns3/cell .venv/has-lab  ## /grants in the LTE stack of ns-3; ARGS="--help" lists the flags.
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=examples $(BIN)/python examples/ns3/compare.py $< $(ARGS)

out/ns3/cell: $(wildcard examples/ns3/*.cc examples/ns3/*.h)
	@echo '#include <ns3/lte-helper.h>' | $(CXX) -std=c++17 -x c++ -E - > /dev/null 2>&1 || \
		{ echo "This needs ns-3.37. On Debian 12: apt install g++ libns3-dev" >&2; exit 1; }
	mkdir -p $(@D)
	$(CXX) -std=c++17 -O1 -Wall -o $@ $(filter %.cc,$^) $(NS3_MODULES:%=-lns3-%)

bench: .venv/has-bench  ## ARGS="latency peers" picks parts.
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test-delivery: .venv/has-dev  ## The slow tests: packages, generated clients, the image and more.
	$(BIN)/pytest tests/delivery $(ARGS)

openapi: .venv/has-service  ## The OpenAPI document, with real answers to its examples.
	$(BIN)/python -m service.lab.example_answers
	$(BIN)/python -m service.api > schemas/openapi.json

pins:  ## Pin the image's dependencies to their newest versions.
	$(PYTHON) -m venv --clear out/pins
	out/pins/bin/pip install --quiet '.[cluster,lab]'
	out/pins/bin/pip freeze --exclude mtwf > deploy/constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter service,$*),,[$*])'
	$(BIN)/python -m service.workers.warm_up
	touch $@
