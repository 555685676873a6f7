//! Reading manifests, and checking the kinds that the cluster has no CRDs for.

use std::fs;
use std::path::PathBuf;

use serde::Deserialize;
use serde_json::Value;

use crate::command::{run, text};

/// The npm package that has the types of each API group, generated from that project's CRDs.
const MODELS: [(&str, &str); 4] = [
    ("argoproj.io/", "argo-cd"),
    ("cert-manager.io/", "cert-manager"),
    (".fluxcd.io/", "flux-cd"),
    ("monitoring.coreos.com/", "prometheus-operator"),
];

#[track_caller]
pub fn objects(manifest: &str) -> Vec<Value> {
    let documents = serde_yaml::Deserializer::from_str(manifest);
    documents.map(|it| Value::deserialize(it).unwrap()).filter(|it| !it.is_null()).collect()
}

pub fn is_foreign(object: &Value) -> bool {
    models_of(object).is_some()
}

/// Type-checks the objects with the TypeScript compiler, which refuses unknown, missing and mistyped fields.
pub fn check_foreign(objects: &[Value]) -> Result<(), String> {
    let declare = |(index, object): (usize, &Value)| {
        let (version, kind) = (text(&object["apiVersion"]), text(&object["kind"]));
        let package = models_of(object).expect("it is foreign");
        let module = format!("@kubernetes-models/{package}/{version}/{kind}");
        format!("export const {kind}{index}: import({module:?}).I{kind} = {object};\n")
    };
    let cache = || std::env::home_dir().unwrap().join(".cache/durablestore-tools");
    let tools = std::env::var_os("DURABLESTORE_TOOLS").map_or_else(cache, PathBuf::from);
    let (folder, modules) = (tempfile::tempdir().unwrap(), tools.join("models/node_modules"));
    std::os::unix::fs::symlink(&modules, folder.path().join("node_modules")).unwrap();
    let file = folder.path().join("objects.mts");
    fs::write(&file, objects.iter().enumerate().map(declare).collect::<String>()).unwrap();

    // `tsc` prints its errors on its standard output.
    let script = r#""$0" --noEmit --strict --skipLibCheck --module nodenext "$1" >&2"#;
    let compiler = modules.join(".bin/tsc");
    run("sh", &["-c", script, compiler.to_str().unwrap(), file.to_str().unwrap()], "").map(drop)
}

fn models_of(object: &Value) -> Option<&'static str> {
    let version = object["apiVersion"].as_str()?;
    MODELS.iter().find(|(group, _)| version.contains(group)).map(|(_, package)| *package)
}
