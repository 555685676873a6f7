//! Imports point one way in every crate of the workspace.
//!
//! Cargo holds that between crates. These tests hold it between the top-level modules of each crate,
//! test code included. An `impl` of another module's type is refused too, because calls to its methods
//! would reach upward with no import to show for it.

#![allow(clippy::disallowed_methods, reason = "it reads source files, and no data")]

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// The modules of `engine/node`, lowest first.
const NODE_LAYERS: [&str; 11] = [
    "file_limit",
    "logging",
    "acl",
    "settings",
    "transport",
    "session",
    "notify",
    "state",
    "exec",
    "tasks",
    "net",
];
/// Stands for what `lib.rs` or `main.rs` itself defines.
const ROOT: &str = "the crate's root";

#[test]
fn no_crate_has_a_cycle_among_its_top_level_modules() {
    let cycles = workspace().into_iter().filter_map(|(name, it)| Some((name, it.cycle()?)));
    assert_eq!(Vec::from_iter(cycles), []);
}

#[test]
fn the_layers_of_a_server_import_only_downward() {
    let node = workspace().remove("engine/node").unwrap();
    let height = |name: &str| NODE_LAYERS.iter().position(|it| *it == name).expect("it is listed");
    let upward = node.imports().into_iter().filter(|(from, to)| height(from) < height(to));
    assert_eq!(Vec::from_iter(upward), []);
}

#[test]
fn methods_stand_in_the_module_that_defines_their_type() {
    let mut strays = Vec::new();
    for (name, it) in workspace() {
        strays
            .extend(it.stray_impls().map(|(module, ty)| format!("{name}: impl {ty} in {module}")));
    }
    assert_eq!(strays, [""; 0]);
}

#[test]
fn a_cycle_is_found_however_its_imports_are_written() {
    let with = |import: &str| {
        let mut it = Crate::default();
        it.add(&[], "mod high; mod low; pub use high::Top; fn wire() { high::run() }");
        it.add(&["high"], "use crate::low::Bottom; pub struct Top;");
        it.add(&["low", "inner"], import);
        it
    };
    assert_eq!(with("use super::Bottom; // crate::high").cycle(), None);
    for import in [
        "use crate::high::Top;",
        "use crate::{low::Bottom, high};",
        "use crate::Top;",
        "use crate::wire;",
        "use super::super::high::Top;",
        "fn f() { println!(\"{}\", crate::high::NAME) }",
        "mod tests { use super::super::super::high::Top; }",
    ] {
        assert!(with(import).cycle().is_some(), "{import}");
    }
    assert_eq!(with("impl<'a> Top<'a> {}").stray_impls().count(), 1);
}

/// What the top-level modules of one crate say of one another.
#[derive(Default)]
struct Crate {
    modules: BTreeSet<String>,
    /// A module, and a name directly under the root that it uses.
    uses: BTreeSet<(String, String)>,
    /// The module from which the root exports a name.
    exports: BTreeMap<String, String>,
    /// A module, and a type that it defines.
    types: BTreeSet<(String, String)>,
    /// A module, and a type that it gives methods.
    impls: BTreeSet<(String, String)>,
}

/// The members by their folders.
fn workspace() -> BTreeMap<String, Crate> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let manifest = fs::read_to_string(root.join("Cargo.toml")).unwrap();
    let members = manifest.split_once("members = [").unwrap().1.split_once(']').unwrap().0;
    let read = |member: &str| {
        let (source, mut it) = (root.join(member).join("src"), Crate::default());
        for file in rust_files(&source) {
            let path = file.strip_prefix(&source).unwrap().with_extension("");
            let names = path.iter().map(|name| name.to_str().unwrap());
            let path: Vec<_> = names.filter(|it| !["lib", "main", "mod"].contains(it)).collect();
            it.add(&path, &fs::read_to_string(&file).unwrap());
        }
        (member.to_owned(), it)
    };
    members.split('"').skip(1).step_by(2).map(read).collect()
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|it| it == "rs")).collect()
}

impl Crate {
    fn add(&mut self, path: &[&str], source: &str) {
        let module = path.first().unwrap_or(&ROOT);
        self.modules.insert(module.to_string());
        self.scan(module, path.len(), source.parse().unwrap());
    }

    /// `depth` is the number of `super`s that lead to the root.
    fn scan(&mut self, module: &str, depth: usize, stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let words: Vec<_> = tokens.iter().map(word).collect();
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        let to_root = ["super", ":", ":"].repeat(depth);
        let mut is_export = false;
        for (at, token) in tokens.iter().enumerate() {
            let (before, rest) = words.split_at(at);
            let starts_path = !before.ends_with(&[":", ":"]);
            let in_module = |name: &str| (module.to_owned(), name.to_owned());
            match (token, rest) {
                (TokenTree::Group(_), _) if is_export => {}
                (TokenTree::Group(group), _) => {
                    let is_module = matches!(before, [.., "mod", _]);
                    self.scan(module, depth + usize::from(is_module), group.stream());
                }
                (_, ["pub", "use", from, ..]) if depth == 0 => {
                    let end = at + rest.iter().position(|it| *it == ";").unwrap();
                    let names = first_names(&tokens[end - 1]);
                    self.exports.extend(names.into_iter().map(|name| (name, from.to_string())));
                    is_export = true;
                }
                (_, [";", ..]) => is_export = false,
                (_, ["crate", ":", ":", ..]) => {
                    self.uses.extend(first_names(&tokens[at + 3]).iter().map(|it| in_module(it)));
                }
                (_, ["super", ..]) if starts_path && rest.starts_with(&to_root) => {
                    let names = first_names(&tokens[at + to_root.len()]);
                    self.uses.extend(names.iter().map(|it| in_module(it)));
                }
                (_, [name, ":", ":", ..]) if depth == 0 && starts_path && !is_export => {
                    self.uses.insert(in_module(name));
                }
                (_, ["struct" | "enum" | "union", name, ..]) => {
                    _ = self.types.insert(in_module(name))
                }
                (_, ["impl", header @ ..]) if matches!(before, [] | [.., ";" | "{}" | "[]"]) => {
                    self.impls.extend(inherent_type(header).map(in_module));
                }
                _ => {}
            }
        }
    }

    /// Each pair is a module, and another that it uses.
    fn imports(&self) -> BTreeSet<(&str, &str)> {
        let home = |name: &String| self.modules.get(self.exports.get(name).unwrap_or(name));
        let pairs =
            self.uses.iter().map(|(from, name)| (&**from, home(name).map_or(ROOT, |it| it)));
        pairs.filter(|(from, to)| from != to).collect()
    }

    /// The imports that lie on a cycle, or between two.
    fn cycle(&self) -> Option<Vec<String>> {
        let mut imports = self.imports();
        loop {
            let (importers, imported): (BTreeSet<_>, BTreeSet<_>) = imports.iter().copied().unzip();
            let count = imports.len();
            imports.retain(|(from, to)| imported.contains(from) && importers.contains(to));
            if imports.len() == count {
                let shown = imports.iter().map(|(from, to)| format!("{from} uses {to}"));
                return (count > 0).then(|| shown.collect());
            }
        }
    }

    fn stray_impls(&self) -> impl Iterator<Item = &(String, String)> {
        let is_defined = |name: &String| self.types.iter().any(|(_, it)| it == name);
        self.impls.difference(&self.types).filter(move |(_, name)| is_defined(name))
    }
}

/// A group is shown by its delimiters alone.
fn word(token: &TokenTree) -> String {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => "{}".into(),
        TokenTree::Group(group) if group.delimiter() == Delimiter::Bracket => "[]".into(),
        TokenTree::Group(_) => "()".into(),
        token => token.to_string(),
    }
}

/// `a` of `a`, and `a` and `c` of `{a::b, c}`.
fn first_names(token: &TokenTree) -> Vec<String> {
    let TokenTree::Group(group) = token else { return vec![token.to_string()] };
    let words: Vec<_> = group.stream().into_iter().map(|it| word(&it)).collect();
    words.split(|it| it == ",").filter_map(|path| path.first().cloned()).collect()
}

/// The type in the words after `impl`, unless they implement a trait.
fn inherent_type<'a>(words: &[&'a str]) -> Option<&'a str> {
    let header = words.split(|it| *it == "{}").next()?;
    let mut nesting = 0;
    let name = header.iter().find(|word| {
        nesting += i32::from(**word == "<") - i32::from(**word == ">");
        nesting == 0 && **word != ">"
    });
    name.copied().filter(|_| !header.contains(&"for"))
}
