//! Every piece of YAML in the manual, and the plain manifest.
//!
//! The API server validates each example in a dry run. It has no CRDs of Flux, Argo CD, cert-manager or
//! Prometheus, so objects of their kinds are checked against the types that are published for them.

use std::fs;
use std::path::{Path, PathBuf};

use durablestore_e2e::{CHECKOUT, Chart, Namespace, check_foreign, is_foreign, objects, run};
use serde_json::{Value, json};

const STRICT_DRY_RUN: &[&str] = &[
    "apply",
    "--dry-run=server",
    "--server-side",
    "--force-conflicts",
    "--validate=strict",
    "--filename=-",
];

#[test]
fn every_yaml_example_is_admitted() {
    let namespace = Namespace::create();
    let root = Path::new(CHECKOUT);
    let mut examples = manifests_under(&root.join("docs/examples"));
    let pages = entries(&root.join("docs")).into_iter().chain([root.join("README.md")]);
    examples.extend(pages.filter(|path| has_extension(path, "md")).flat_map(|it| blocks_of(&it)));
    for expected in ["README.md:", "gitops.md:", "flux.yaml", "helm", "production"] {
        assert!(examples.iter().any(|(place, _)| place.contains(expected)), "{expected}");
    }
    let refusal = |(place, text): &(String, String)| {
        admit(&namespace, text).err().map(|error| format!("{place}: {error}"))
    };
    let refusals: Vec<_> = examples.iter().filter_map(refusal).collect();
    assert!(refusals.is_empty(), "{}", refusals.join("\n"));
}

#[test]
fn a_misspelt_example_of_any_sort_would_be_refused() {
    let namespace = Namespace::create();
    let flux = fs::read_to_string(format!("{CHECKOUT}/docs/examples/flux.yaml")).unwrap();
    for (text, mistake) in [
        ("spec: {instance: 2}", "instance"),
        ("env: [{name: URL, valu: x}]", "valu"),
        ("monitoring: {rule: {enabled: true}}", "rule"),
        (&flux.replace("retryInterval", "retryIntervall"), "retryIntervall"),
        (&flux.replace("image: { repository", "image: { repo"), "repo"),
        (&flux.replace("kustomize/production", "kustomize/gone"), "gone"),
    ] {
        let refusal = admit(&namespace, text).expect_err(text);
        assert!(refusal.contains(mistake), "{refusal}");
    }
}

/// `text` is whole objects, a part of a store or of a container, or else the chart's values.
fn admit(namespace: &Namespace, text: &str) -> Result<(), String> {
    let mut found = objects(text);
    let has = |key| found[0].get(key).is_some();
    if has("apiVersion") {
    } else if has("spec") || has("metadata") {
        found[0]["apiVersion"] = "durablestore.io/v1".into();
        found[0]["kind"] = "DurableStore".into();
        found[0]["metadata"]["name"] = "orders".into();
    } else if has("env") {
        found[0]["name"] = "app".into();
        found[0]["image"] = "app".into();
        found[0] = json!({
            "apiVersion": "v1", "kind": "PodTemplate", "metadata": {"name": "app"},
            "template": {"spec": {"containers": [found[0]]}},
        });
    } else {
        return admit(namespace, &Chart::render(text)?);
    }

    let (foreign, mut known): (Vec<_>, Vec<_>) = found.into_iter().partition(is_foreign);
    if !foreign.is_empty() {
        check_foreign(&foreign)?;
        foreign.iter().try_for_each(check_what_it_deploys)?;
    }
    // The namespaces that the examples name do not exist.
    for object in &mut known {
        object["metadata"].as_object_mut().ok_or("there is no metadata")?.remove("namespace");
    }
    if !known.is_empty() {
        let list = json!({"apiVersion": "v1", "kind": "List", "items": known});
        namespace.try_kubectl(STRICT_DRY_RUN, &list.to_string())?;
    }
    Ok(())
}

/// Checks the folder and the values that an object of Flux or Argo CD names.
fn check_what_it_deploys(object: &Value) -> Result<(), String> {
    let find = |places: &[&str]| places.iter().find_map(|place| object.pointer(place));
    let folder = find(&["/spec/path", "/spec/source/path", "/spec/chart/spec/chart"]);
    if let Some(folder) = folder.and_then(Value::as_str)
        && !Path::new(CHECKOUT).join(folder).is_dir()
    {
        return Err(format!("there is no folder {folder}"));
    }
    let values = find(&["/spec/values", "/spec/source/helm/valuesObject"]);
    values.map_or(Ok(()), |values| Chart::render(&values.to_string()).map(drop))
}

/// Returns each manifest with its location. Charts and kustomizations are rendered.
fn manifests_under(path: &Path) -> Vec<(String, String)> {
    let place = path.to_str().unwrap();
    let built = match fs::read_to_string(path.join("kustomization.yaml")) {
        // A Component cannot be built without Argo CD's own ConfigMap, which the test of its script supplies.
        Ok(file) if objects(&file)[0]["kind"] == "Component" => return Vec::new(),
        Ok(_) => run("kubectl", &["kustomize", place], ""),
        _ if path.join("Chart.yaml").exists() => run("helm", &["template", "orders", place], ""),
        _ if path.is_dir() => {
            return entries(path).iter().flat_map(|entry| manifests_under(entry)).collect();
        }
        _ => Ok(fs::read_to_string(path).unwrap()),
    };
    vec![(place.into(), built.unwrap())]
}

fn blocks_of(page: &Path) -> Vec<(String, String)> {
    let text = fs::read_to_string(page).unwrap();
    let block = |(start, fence): (usize, &str)| {
        let (body, _) = text[start + fence.len()..].split_once("```").expect("it is closed");
        (format!("{}:{}", page.display(), text[..start].lines().count() + 1), body.into())
    };
    text.match_indices("```yaml").map(block).collect()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|it| it == extension)
}
