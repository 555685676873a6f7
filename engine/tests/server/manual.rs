//! The manual names a test for each guarantee, and those tests must exist.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

#[test]
fn every_test_that_the_manual_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let sources =
        ["engine", "operator", "e2e"].into_iter().flat_map(|it| files(&root.join(it), "rs"));
    let code: String = sources.map(|path| fs::read_to_string(path).unwrap()).collect();
    let tests = tests_in(&code);

    let names = |page: &Path| -> Vec<String> {
        let text = fs::read_to_string(page).unwrap();
        text.split('`').filter(|word| is_test(word)).map(String::from).collect()
    };
    for page in files(&root.join("docs"), "md") {
        for name in names(&page) {
            assert!(tests.contains(&*name), "{} names {name}", page.display());
        }
    }
    for page in ["docs/durability.md", "docs/recovery.md"] {
        assert!(!names(&root.join(page)).is_empty(), "{page} names no test");
    }
}

#[test]
fn a_function_that_is_no_test_does_not_count() {
    let code = "#[test]\n#[ignore]\nfn slow() {}\nfn helper() {}\n  #[test]\n  fn nested() {}\n// #[test]\nfn gone() {}";
    assert_eq!(tests_in(code), HashSet::from(["slow", "nested"]));
}

fn tests_in(code: &str) -> HashSet<&str> {
    let (mut lines, mut tests) = (code.lines().map(str::trim), HashSet::new());
    while lines.any(|line| line == "#[test]") {
        tests.extend(lines.find_map(|line| Some(line.strip_prefix("fn ")?.split_once('(')?.0)));
    }
    tests
}

/// A test's name is recognised by its number of words. No setting or INFO field has as many, though some
/// metrics do.
fn is_test(word: &str) -> bool {
    word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && word.split('_').count() > 4
        && !word.ends_with("_timestamp_seconds")
}

/// Leaves out what is installed or built inside the checkout.
fn files(path: &Path, extension: &str) -> Vec<PathBuf> {
    if [".venv", "node_modules", "target"].iter().any(|name| path.ends_with(name)) {
        return Vec::new();
    }
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|it| files(&it.unwrap().path(), extension)).collect(),
        Err(_) if path.extension() == Some(extension.as_ref()) => vec![path.into()],
        Err(_) => Vec::new(),
    }
}
