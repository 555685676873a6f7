# shellcheck shell=bash disable=SC2034
# The last release.
commit=643427b
version=0.1.0
