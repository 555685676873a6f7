# shellcheck shell=bash disable=SC2034
# The last release, and the version of the formats that it stores.
commit=643427b
format=1
