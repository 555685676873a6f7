//! Runs the I/O that an administrative command has requested, and replies to its client.

use super::markers::mark_now;
use super::persistence::{abandon_busy_script, reload_log, reload_snapshot, shut_down};
use super::replication::{execute_order, fail_over};
use super::seal::{seal, seal_at_marker, unseal};
use crate::exec::{Operation, Task, blocking_task, task};
use durablestore_base::command::err;

pub fn perform(operation: Operation) -> Task {
    match operation {
        Operation::Shutdown { options, is_script_busy } => blocking_task(move |resume| {
            if is_script_busy {
                abandon_busy_script(&resume.engine);
            }
            shut_down(&resume.engine, options)
                .map_err(|_| err!("Errors trying to SHUTDOWN. Check logs."))
        }),
        Operation::ReloadSnapshot(options) => blocking_task(move |resume| {
            reload_snapshot(&resume.engine, options)
                .map_err(|reason| err!("Error trying to load the RDB dump: {reason}"))?;
            resume.ok()
        }),
        Operation::ReloadLog => blocking_task(|resume| {
            reload_log(&resume.engine)
                .map_err(|reason| err!("Error trying to load the AOF files: {reason}"))?;
            resume.ok()
        }),
        Operation::Failover(options) => task(|resume| async move {
            resume.run(|cx| {
                let replication = &cx.server.replication;
                if replication.failover().is_some() || !replication.is_primary() {
                    return Err(err!("FAILOVER already in progress."));
                }
                fail_over(resume.engine.clone(), cx.server, options);
                cx.ok()
            })
        }),
        Operation::ApplyOrder(envelope) => task(|resume| async move {
            execute_order(&resume.engine, *envelope).await?;
            resume.ok()
        }),
        Operation::Seal { name, lifetime, keeps_stream, marked_backup } => {
            task(move |resume| async move {
                let record = match marked_backup {
                    Some(backup) => seal_at_marker(&resume.engine, &name, lifetime, &backup).await,
                    None => seal(&resume.engine, &name, lifetime, keeps_stream).await,
                };
                let record = record.map_err(|reason| err!("the BASE was not sealed: {reason}"))?;
                resume.run(|cx| cx.answer_json(&record))
            })
        }
        Operation::Shard(operation) => task(|resume| super::shard::perform(resume, *operation)),
        Operation::Mark => task(|resume| async move {
            let marker = mark_now(&resume.engine).await;
            let marker = marker.map_err(|reason| err!("there is no marker: {reason}"))?;
            resume.run(|cx| cx.answer_json(&marker))
        }),
        Operation::Unseal { name } => task(|resume| async move {
            unseal(&resume.engine, &name).await;
            resume.ok()
        }),
    }
}
