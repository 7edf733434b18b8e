# Targets that need Docker. The Makefile includes this file.

COMPOSE ?= $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)
DEMO := fairtick-demo-compose
# Where there is no engine: a program that runs a command against a temporary one, with no network.
WITH_DOCKER ?= ../shared/tools/with-docker
WHEELS := build/wheels
DOCKER_TESTS := -m docker tests/deploy/targets

.PHONY: compose-demo compose-demo-down test-docker

compose-demo: .venv/.product
	test -f $(DEMO)/market/market.toml || $(BIN)/fairtick init energy $(DEMO)/market --days 60 >/dev/null
	$(BIN)/fairtick deploy compose $(DEMO)/market/market.toml --out $(DEMO) --pace 1 >/dev/null
	cd $(DEMO) && $(COMPOSE) up --build --detach
	@echo "A synthetic market is running, a tick a second. Watch it at http://localhost:8740/"
	@echo "To remove it: make compose-demo-down"

compose-demo-down:
	cd $(DEMO) && $(COMPOSE) down --volumes

test-docker: .venv/.test
	@if docker info >/dev/null 2>&1; then \
	    $(BIN)/pytest $(DOCKER_TESTS); \
	elif [ -x $(WITH_DOCKER) ]; then \
	    $(MAKE) $(WHEELS) && FAIRTICK_WHEELS=$(abspath $(WHEELS)) $(WITH_DOCKER) $(BIN)/pytest $(DOCKER_TESTS); \
	else \
	    echo "No Docker engine answers. Start one, and try again." >&2; exit 1; \
	fi

# For the Python of the temporary engine's base image.
$(WHEELS): pyproject.toml
	rm -rf $@ $@.part
	$(BIN)/python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"])' \
	    <$< | xargs $(BIN)/pip download --quiet --only-binary=:all: --python-version 3.11 --dest $@.part setuptools
	mv $@.part $@
