# From the repository's root:  docker build -f containers/Dockerfile -t tdsez-fem .
FROM --platform=linux/amd64 debian:trixie-slim

COPY . /usr/src/tdsez-fem
RUN sh /usr/src/tdsez-fem/containers/install.sh

ENV PATH=/opt/tdsez-fem/bin:$PATH TDSEZ_FEM_FORMS=/opt/tdsez-fem/forms LANG=C.UTF-8
USER physicist
WORKDIR /data
CMD ["tdsez-fem", "doctor"]
