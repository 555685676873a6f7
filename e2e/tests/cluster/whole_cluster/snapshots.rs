use durablestore_e2e::{Namespace, OTHER_BUILD, run};

#[test]
fn without_the_snapshot_api_an_upgrade_uses_a_full_sync_and_a_backup_says_why_it_fails() {
    let namespace = Namespace::create();
    let _withdrawn = SnapshotApiOutage::now();
    namespace.operator.restart();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    store.back_up("nightly", "").wait_for("SnapshotsUnsupported");

    store.apply(&format!("{{image: '{OTHER_BUILD}'}}"));
    store.wait_for_event("FullSync");
    store.wait_until_upgraded(1, OTHER_BUILD);
    assert_eq!(store.ask::<String>("GET order"), "paid");
}

/// While this value lives, the API server answers as if it had no VolumeSnapshot CRD. No snapshot is lost.
struct SnapshotApiOutage;

impl SnapshotApiOutage {
    fn now() -> Self {
        Self::serve(false).unwrap();
        Self
    }

    fn serve(served: bool) -> Result<String, String> {
        let patch = format!(
            r#"[{{"op": "replace", "path": "/spec/versions/0/served", "value": {served}}}]"#
        );
        let crd = "crd/volumesnapshots.snapshot.storage.k8s.io";
        run("kubectl", &["patch", crd, "--type=json", "--patch", &patch], "")
    }
}

impl Drop for SnapshotApiOutage {
    fn drop(&mut self) {
        let outcome = Self::serve(true);
        if !std::thread::panicking() {
            outcome.unwrap();
        }
    }
}
