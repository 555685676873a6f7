//! `docs/api.md`, written from the CRDs.

use std::sync::LazyLock;

use k8s_openapi::api::core::v1::{Affinity, Toleration, TopologySpreadConstraint};
use k8s_openapi::api::networking::v1::NetworkPolicyPeer;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::{JsonSchema, schema_for};
use serde_json::Value;

use super::{backup_crd_yaml, cluster_crd_yaml, crd_yaml};

const INTRODUCTION: &str = "\
# API reference

<!-- Generated from operator/api by `make generate`. Do not edit. -->

All kinds are in `durablestore.io/v1`, and `kubectl explain` gives the same text. A field is optional unless its
default says \"required\". A capitalised type, such as Toleration, is Kubernetes's own. A quantity is a number, or text with a unit.
";

/// The text of `docs/api.md`.
pub fn reference() -> String {
    let mut page = INTRODUCTION.to_owned();
    for crd in [crd_yaml(), backup_crd_yaml(), cluster_crd_yaml()] {
        let crd: Value = serde_yaml::from_str(&crd).expect("it was written as YAML");
        let root = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        page +=
            &format!("\n## {}\n\n{}\n", unquoted(&crd["spec"]["names"]["kind"]), description(root));
        for part in ["spec", "status"] {
            let schema = &root["properties"][part];
            page += &table(part, rows("", schema, false));
            // A cluster's template has the fields of a store's spec, which are listed already.
            let own = fields(schema).filter(|(name, _)| *name != "template");
            for (name, field) in own.filter(|(_, field)| has_fields(field)) {
                page +=
                    &table(&format!("{part}.{}", path_segment(name, field)), rows("", field, true));
            }
        }
    }
    page
}

fn table(title: &str, rows: String) -> String {
    format!("\n### `{title}`\n\n| field | type | default | meaning |\n|---|---|---|---|\n{rows}")
}

fn rows(prefix: &str, schema: &Value, descend: bool) -> String {
    let required = element(schema)["required"].as_array();
    let row = |(name, field): (&String, &Value)| {
        let default = match field.get("default") {
            _ if required.is_some_and(|names| names.iter().any(|it| it == name)) => {
                "required".into()
            }
            // An object shows no default, because each of its fields shows its own.
            None | Some(Value::Object(_)) => String::new(),
            Some(value) => {
                format!(
                    "`{}`",
                    unquoted(value).replace('"', "").replace(':', ": ").replace(',', ", ")
                )
            }
        };
        let own = format!(
            "| `{prefix}{name}` | {} | {default} | {} |\n",
            type_name(field),
            description(field)
        );
        if descend {
            own + &rows(&format!("{prefix}{}.", path_segment(name, field)), field, true)
        } else {
            own
        }
    };
    fields(schema).map(row).collect()
}

/// The fields of an object, or of each object in a list. Kubernetes's own types are shown without
/// their fields.
fn fields(schema: &Value) -> impl Iterator<Item = (&String, &Value)> {
    let schema = element(schema);
    schema["properties"]
        .as_object()
        .filter(|_| kubernetes_type(schema).is_none())
        .into_iter()
        .flatten()
}

fn has_fields(schema: &Value) -> bool {
    fields(schema).next().is_some()
}

fn element(schema: &Value) -> &Value {
    schema.get("items").unwrap_or(schema)
}

fn path_segment(name: &str, schema: &Value) -> String {
    if schema["type"] == "array" { format!("{name}[]") } else { name.into() }
}

fn type_name(schema: &Value) -> String {
    if let Some(name) = kubernetes_type(schema) {
        return name.into();
    }
    if let Some(choices) = schema["enum"].as_array() {
        let words = choices.iter().filter_map(Value::as_str).map(|word| format!("`{word}`"));
        return words.collect::<Vec<_>>().join(", ");
    }
    let bounds = schema["minimum"].as_f64().zip(schema["maximum"].as_f64());
    match (schema["type"].as_str(), bounds) {
        (Some("array"), _) => format!("list of {}", type_name(&schema["items"])),
        (Some("object"), _) if !has_fields(schema) => "map".into(),
        (Some("string"), _) if schema["format"] == "date-time" => "time".into(),
        (Some(name), Some((least, most))) => format!("{name}, {least} to {most}"),
        (Some(name), None) => name.into(),
        (None, _) => "quantity".into(),
    }
}

/// The name of the Kubernetes type that has this schema. A CRD keeps no names of types, so they are
/// matched by their fields.
fn kubernetes_type(schema: &Value) -> Option<&'static str> {
    fn names(schema: &Value) -> Vec<String> {
        let mut names: Vec<_> = schema["properties"]
            .as_object()
            .into_iter()
            .flat_map(|it| it.keys())
            .cloned()
            .collect();
        names.sort();
        names
    }
    fn of<T: JsonSchema>() -> Vec<String> {
        names(schema_for!(T).as_value())
    }
    static KNOWN: LazyLock<[(&str, Vec<String>); 6]> = LazyLock::new(|| {
        [
            ("Affinity", of::<Affinity>()),
            ("Condition", of::<Condition>()),
            ("NetworkPolicyPeer", of::<NetworkPolicyPeer>()),
            ("PodSecurityContext", of::<k8s_openapi::api::core::v1::PodSecurityContext>()),
            ("Toleration", of::<Toleration>()),
            ("TopologySpreadConstraint", of::<TopologySpreadConstraint>()),
        ]
    });
    let names = names(schema);
    KNOWN.iter().find(|(_, known)| *known == names).map(|(name, _)| *name)
}

/// A field's description, escaped so that nothing in it ends a table cell or reads as HTML.
fn description(schema: &Value) -> String {
    let text = schema["description"].as_str().unwrap_or_default().replace('|', "\\|");
    let outside_code = |(index, part): (usize, &str)| {
        if index % 2 == 0 { part.replace('<', "\\<").replace('*', "\\*") } else { part.into() }
    };
    text.split('`').enumerate().map(outside_code).collect::<Vec<_>>().join("`")
}

fn unquoted(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reference_has_not_drifted() {
        assert!(include_str!("../../../../docs/api.md") == reference(), "run `make generate`");
    }

    #[test]
    fn our_fields_are_listed_to_the_last_and_those_of_kubernetes_are_not() {
        let page = reference();
        for row in [
            "| `schedules[].cron` | string | required |",
            "| `aof.rewrite.percentage` | integer, 0 to 1000000 | `100` |",
            "| `tolerations` | list of Toleration |",
        ] {
            assert!(page.contains(row), "{row}");
        }
        for foreign in ["tolerationSeconds", "matchExpressions", "lastTransitionTime"] {
            assert!(!page.contains(foreign), "{foreign}");
        }
    }
}
