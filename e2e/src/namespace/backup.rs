//! A backup of the store that a test works on.

use serde_json::{Value, json};

use super::{Namespace, Store};
use crate::command::{run, text};
use crate::{condition, eventually, is_current};

pub struct Backup<'a> {
    pub name: String,
    namespace: &'a Namespace,
}

impl Namespace {
    #[track_caller]
    pub(super) fn create_backup(&self, name: &str, fields: &str) -> Backup<'_> {
        let manifest = format!(
            "{{apiVersion: durablestore.io/v1, kind: DurableStoreBackup, metadata: {{name: {name}}}, \
             spec: {{{fields}}}}}"
        );
        self.try_kubectl(&["apply", "--filename=-"], &format!("---\n{manifest}")).unwrap();
        Backup { name: name.into(), namespace: self }
    }
}

impl<'a> Store<'a> {
    /// Creates a backup. `fields` is its spec apart from `store`, as YAML without the braces.
    #[track_caller]
    pub fn back_up(&self, name: &str, fields: &str) -> Backup<'a> {
        self.namespace.create_backup(name, &format!("store: orders, {fields}"))
    }

    /// The backups that a schedule has made, the oldest first.
    pub fn scheduled_backups(&self, schedule: &str) -> Vec<Backup<'a>> {
        let selector = format!("durablestore.io/schedule={schedule}");
        let all = self.namespace.list("durablestorebackup", &selector);
        let backup =
            |it: &Value| Backup { name: text(&it["metadata"]["name"]), namespace: self.namespace };
        all.iter().map(backup).collect()
    }

    /// Waits until the primary's present second is over, and returns it in the form of `until`.
    pub fn end_second(&self) -> String {
        let second = self.second();
        eventually("the next second", || (self.second() > second).then_some(()).ok_or(()));
        let time = run("date", &["--utc", &format!("--date=@{second}"), "+%FT%TZ"], "");
        time.unwrap().trim().into()
    }

    pub fn wait_until_archived(&self) {
        let now = self.second();
        eventually("the archive to catch up", || {
            // The archive of an idle store advances only once a minute.
            self.ask::<()>("INCR tick");
            let until = self.gauge("archived_until_timestamp_seconds");
            if until > Some(now) { Ok(()) } else { Err(until) }
        });
    }

    fn second(&self) -> u64 {
        self.ask::<(u64, u64)>("TIME").0
    }
}

impl Backup<'_> {
    /// Null once the backup has been deleted.
    pub fn status(&self) -> Value {
        self.namespace.get(&format!("durablestorebackup/{}", self.name))["status"].take()
    }

    pub fn condition(&self, kind: &str) -> Value {
        condition(&self.status(), kind)
    }

    pub fn data_name(&self) -> String {
        text(&self.status()["dataName"])
    }

    pub fn change(&self, spec: Value) {
        let patch = json!({"spec": spec}).to_string();
        self.namespace.kubectl(&[
            "patch",
            "dsbackup",
            &self.name,
            "--type=merge",
            "--patch",
            &patch,
        ]);
    }

    /// Waits until Ready gives this reason for the present spec, and returns the status. Fails at
    /// once if the backup has failed for another reason.
    #[track_caller]
    pub fn wait_for(&self, reason: &str) -> Value {
        eventually(reason, || {
            let backup = self.namespace.get(&format!("durablestorebackup/{}", self.name));
            let status = &backup["status"];
            if is_current(&backup) && condition(status, "Ready")["reason"] == reason {
                return Ok(status.clone());
            }
            assert!(!is_current(&backup) || status["phase"] != "Failed", "{status}");
            Err(status.to_string())
        })
    }
}
