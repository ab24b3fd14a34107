# From the root of a checkout: docker build --file envs/Dockerfile --tag brainloom .
# This recipe has not been built. envs/brainloom.def does the same for Apptainer.
FROM python:3.11-slim-bookworm
COPY envs/requirements.lock /opt/brainloom/envs/
RUN pip install --no-cache-dir --requirement /opt/brainloom/envs/requirements.lock
COPY pyproject.toml hatch_build.py README.md LICENSE /opt/brainloom/
COPY src /opt/brainloom/src
COPY workflow /opt/brainloom/workflow
COPY config /opt/brainloom/config
COPY envs /opt/brainloom/envs
COPY resources /opt/brainloom/resources
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/brainloom
ENTRYPOINT ["brainloom"]
