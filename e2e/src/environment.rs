//! What the Makefile provides: the checkout, the images and the parameters of a run.

pub const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
/// The image under test. `e2e/install` gives the operator the same image under another tag.
pub const BUILD: &str = "localhost/durablestore:dev";
/// The engine as the dev profile builds it, alone in an image. `make other-image` makes it.
pub const OTHER_BUILD: &str = "localhost/durablestore:debug";

/// A number that the Makefile puts in the environment for a long series or a benchmark.
pub fn parameter(name: &str, otherwise: usize) -> usize {
    std::env::var(name).map_or(otherwise, |value| value.parse().expect(name))
}
