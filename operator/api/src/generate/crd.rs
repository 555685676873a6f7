//! The CustomResourceDefinitions: the derived schemas, and the rules that span more than one field.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::{
    CustomResourceDefinition, JSON, JSONSchemaProps, JSONSchemaPropsOrArray, ValidationRule,
};
use kube::CustomResourceExt;
use serde_json::json;

use crate::backup_crd::DurableStoreBackup;
use crate::cluster::{DurableStoreCluster, NOT_IN_TEMPLATE};
use crate::reasons::{BackupReason, ClusterReason, Reason, StoreReason};
use crate::reserved_settings;
use crate::store::{DurableStore, READY};

/// A store's name must leave room for a suffix within the 63 characters of a Service's name or a
/// label's value.
const MAX_NAME_LENGTH: usize = 50;
/// Leaves room in a store's name for `-shard-` and three digits.
const MAX_CLUSTER_NAME_LENGTH: usize = MAX_NAME_LENGTH - 10;
/// Long enough for any name that a schedule gives a backup, and short enough for a suffix in a
/// file's name.
const MAX_BACKUP_NAME_LENGTH: usize = 90;

/// The text of `crds/durablestores.yaml`.
pub fn crd_yaml() -> String {
    yaml(&crd())
}

/// The text of `crds/durablestorebackups.yaml`.
pub fn backup_crd_yaml() -> String {
    yaml(&backup_crd())
}

/// The text of `crds/durablestoreclusters.yaml`.
pub fn cluster_crd_yaml() -> String {
    yaml(&cluster_crd())
}

fn yaml(crd: &CustomResourceDefinition) -> String {
    let yaml = serde_yaml::to_string(crd).expect("a CRD is plain data");
    // serde_yaml writes YAML 1.2, but kubectl reads YAML 1.1, where an unquoted `no` is a boolean.
    let yaml = yaml.replace("- no\n", "- 'no'\n");
    // An optional enum lists null among its values, which kubectl's own validation refuses.
    let yaml = String::from_iter(yaml.split_inclusive('\n').filter(|line| line.trim() != "- null"));
    format!("# Generated from operator/api by `make generate`. Do not edit.\n{yaml}")
}

fn crd() -> CustomResourceDefinition {
    let mut crd = DurableStore::crd();
    let root = prepare_schema(&mut crd, "store", StoreReason::Pending);
    root.x_kubernetes_validations = Some(name_rules(MAX_NAME_LENGTH));
    // `spec` is not required, because tools that validate a manifest offline do not fill in its
    // default first.
    root.required = None;

    let spec = property(root, "spec");
    spec.default = Some(JSON(json!({})));
    let stays_a_shard = ValidationRule {
        field_path: Some(".shardOf".into()),
        ..rule(
            "has(self.shardOf) ? has(oldSelf.shardOf) && self.shardOf == oldSelf.shardOf : !has(oldSelf.shardOf)".into(),
            "shardOf cannot be changed; restore a backup to move data in or out of a cluster"
                .into(),
        )
    };
    spec.x_kubernetes_validations = Some(store_spec_rules().chain([stays_a_shard]).collect());
    crd
}

fn cluster_crd() -> CustomResourceDefinition {
    let mut crd = DurableStoreCluster::crd();
    let root = prepare_schema(&mut crd, "cluster", ClusterReason::Pending);
    root.x_kubernetes_validations = Some(name_rules(MAX_CLUSTER_NAME_LENGTH));
    root.required = None;

    let spec = property(root, "spec");
    spec.default = Some(JSON(json!({})));
    let template = property(spec, "template");
    template.default = Some(JSON(json!({})));
    // These fields stay in the schema, so that a user who sets one is told why it is refused.
    let refused = NOT_IN_TEMPLATE.map(|(name, remedy)| {
        property(template, name).description = Some(format!("It {remedy}."));
        ValidationRule {
            field_path: Some(format!(".{name}")),
            reason: Some("FieldValueForbidden".into()),
            ..rule(format!("!has(self.{name})"), format!("{name} {remedy}"))
        }
    });
    template.x_kubernetes_validations = Some(store_spec_rules().chain(refused).collect());
    crd
}

fn store_spec_rules() -> impl Iterator<Item = ValidationRule> {
    let reserved = reserved_settings::all().map(|(name, remedy)| reserved_rule(name, remedy));
    reserved.chain(sync_replicas_rules())
}

fn backup_crd() -> CustomResourceDefinition {
    let mut crd = DurableStoreBackup::crd();
    prepare_schema(&mut crd, "backup", BackupReason::Pending).x_kubernetes_validations = Some(
        vec![rule(
            format!("size(self.metadata.name) <= {MAX_BACKUP_NAME_LENGTH}"),
            format!(
                "metadata.name is used to name files; shorten it to {MAX_BACKUP_NAME_LENGTH} characters or fewer"
            ),
        )],
    );
    crd
}

/// Normalizes the schema of any kind, gives it a default status, and returns its root.
fn prepare_schema<'a>(
    crd: &'a mut CustomResourceDefinition,
    noun: &str,
    pending: impl Reason,
) -> &'a mut JSONSchemaProps {
    let schema =
        crd.spec.versions[0].schema.as_mut().and_then(|schema| schema.open_api_v3_schema.as_mut());
    let root = schema.expect("the schema is derived");
    normalize(root);

    // GitOps tools treat an object with no status as healthy, so a new object starts as `Pending`.
    property(root, "status").default = Some(JSON(json!({
        "observedGeneration": -1,
        "conditions": [{
            "type": READY,
            "status": "Unknown",
            "reason": pending.as_str(),
            "message": format!("The operator has not seen this {noun} yet."),
            "lastTransitionTime": "1970-01-01T00:00:00Z",
        }],
    })));
    root
}

fn property<'a>(schema: &'a mut JSONSchemaProps, name: &str) -> &'a mut JSONSchemaProps {
    schema
        .properties
        .as_mut()
        .and_then(|properties| properties.get_mut(name))
        .expect("the property is derived")
}

/// Makes a field left blank mean the same as a field left out, and unwraps the doc comments' lines.
fn normalize(schema: &mut JSONSchemaProps) {
    schema.nullable = None;
    // The API server warns of formats that it does not know.
    schema.format.take_if(|format| format.starts_with("uint"));
    schema.description = schema.description.take().map(|text| text.replace('\n', " "));
    schema.properties.iter_mut().flat_map(|properties| properties.values_mut()).for_each(normalize);
    if let Some(JSONSchemaPropsOrArray::Schema(item)) = &mut schema.items {
        normalize(item);
    }
}

fn name_rules(max_length: usize) -> Vec<ValidationRule> {
    vec![
        rule(
            format!("size(self.metadata.name) <= {max_length}"),
            format!("metadata.name is used to name Services; shorten it to {max_length} characters or fewer"),
        ),
        rule(
            "self.metadata.name.matches('^[a-z][-a-z0-9]*$')".into(),
            "metadata.name is used to name Services; start it with a letter, and use only letters, digits and dashes"
                .into(),
        ),
    ]
}

/// The rule that refuses one reserved setting at `kubectl apply`. CEL's type checker does not know
/// a map of untyped values, so the rule reaches `config` through `dyn`. The rule is only a
/// convenience: the operator itself never passes on a reserved setting, however it is spelt.
fn reserved_rule(name: &str, remedy: &str) -> ValidationRule {
    ValidationRule {
        field_path: Some(".config".into()),
        reason: Some("FieldValueForbidden".into()),
        ..rule(format!("!dyn(self).?config[?'{name}'].hasValue()"), format!("{name} {remedy}"))
    }
}

/// The rules treat every field as optional, because the API server also checks them against the
/// default spec `{}`, before it fills in that spec's fields.
fn sync_replicas_rules() -> [ValidationRule; 3] {
    [
        (
            "< self.?instances.orValue(1)",
            "must be less than instances; lower it, or raise instances",
        ),
        (
            "== 0 || self.?persistence.?aof.?enabled.orValue(true)",
            "needs the append-only file, to which replicas sync each write; set it to 0, or turn persistence.aof.enabled on",
        ),
        (
            "== 0 || self.?replication.?mode.orValue('') != 'Asynchronous'",
            "makes writes wait for replicas, which Asynchronous never does; set it to 0, or set mode to Synchronous",
        ),
    ]
    .map(|(condition, message)| ValidationRule {
        field_path: Some(".replication.syncReplicas".into()),
        ..rule(format!("self.?replication.?syncReplicas.orValue(0) {condition}"), format!("syncReplicas {message}"))
    })
}

fn rule(rule: String, message: String) -> ValidationRule {
    ValidationRule { rule, message: Some(message), ..ValidationRule::default() }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn the_generated_files_have_not_drifted() {
        let copies = [
            include_str!("../../../../crds/durablestores.yaml"),
            include_str!("../../../../charts/durablestore-operator/files/durablestores.yaml"),
        ];
        assert!(copies.iter().all(|copy| *copy == crd_yaml()), "run `make generate`");
        let copies = [
            include_str!("../../../../crds/durablestorebackups.yaml"),
            include_str!("../../../../charts/durablestore-operator/files/durablestorebackups.yaml"),
        ];
        assert!(copies.iter().all(|copy| *copy == backup_crd_yaml()), "run `make generate`");
        let copies = [
            include_str!("../../../../crds/durablestoreclusters.yaml"),
            include_str!(
                "../../../../charts/durablestore-operator/files/durablestoreclusters.yaml"
            ),
        ];
        assert!(copies.iter().all(|copy| *copy == cluster_crd_yaml()), "run `make generate`");
    }

    #[test]
    fn every_field_is_described_for_kubectl_explain() {
        fn check(path: &str, schema: &Value) {
            let fields = schema.get("items").unwrap_or(schema)["properties"].as_object();
            for (name, field) in fields.into_iter().flatten() {
                assert!(field["description"].is_string(), "{path}.{name}");
                check(&format!("{path}.{name}"), field);
            }
        }
        for (crd, field) in
            [(crd(), "persistence"), (backup_crd(), "method"), (cluster_crd(), "shards")]
        {
            let crd = serde_json::to_value(crd).unwrap();
            let root = crd.pointer("/spec/versions/0/schema/openAPIV3Schema").unwrap();
            assert!(root["properties"]["spec"]["properties"][field].is_object());
            check("", root);
        }
    }
}
