//! Checking and pruning a cluster's backups, and choosing among the clusters under one URL.

use super::*;
use durablestore_roles::shards::MoveStage;

/// Makes the objects in a folder look as if they had been written this many hours ago.
fn set_age(path: &Path, hours: u64) {
    let then = std::time::SystemTime::now() - std::time::Duration::from_secs(hours * 3600);
    match std::fs::read_dir(path) {
        Ok(entries) => entries.for_each(|entry| set_age(&entry.unwrap().path(), hours)),
        Err(_) => std::fs::File::open(path).unwrap().set_modified(then).unwrap(),
    }
}

#[test]
fn a_backup_is_checked_pruned_and_restored_only_as_a_whole() {
    let (bucket, cluster) = (Bucket::new(), Cluster::start(2, AOF));
    let url = bucket.cluster_url("orders");
    let run = |verb: &str, name: &str| tool(&[verb, "--from", &url, "--name", name]);
    let part = |file: &str| bucket.0.path().join("orders/shard-1/backups").join(file);
    while_counting(cluster.client(), || {});
    let record = bucket.back_up_cluster(&cluster, "first");
    assert_eq!(bucket.back_up_cluster(&cluster, "first"), record);
    assert_eq!(result(&mut run("checksum", "first")), record);
    assert_fails(&mut run("prune", "first"), "is the cluster's last backup");

    bucket.back_up_cluster(&cluster, "second");
    flip_a_byte(&part("second.rdb"));
    assert_fails(&mut run("checksum", "second"), "shard-1/backups/second.rdb is damaged");
    bucket.assert_refuses(&["--name", "second"], "shard shard-1");
    std::fs::remove_file(part("second.json")).unwrap();
    bucket.assert_refuses(&["--name", "second"], "no part of it has the slots 8192-16383");
    assert_fails(&mut bucket.backup_command(cluster.servers[0].port, "second"), "only some parts");
    assert_eq!(bucket.try_restore(&[]).unwrap().1["name"], "first");
    let listed =
        String::from_utf8(tool(&["list", "--from", &bucket.url()]).output().unwrap().stdout)
            .unwrap();
    assert!(
        listed.contains("first  2 shards") && listed.contains("second  is not whole"),
        "{listed}"
    );

    let port = cluster.servers[0].port;
    let mut own =
        tool(&["backup", "--shard", "--to", &url, "--store-id", "shard-0", "--name", "own"]);
    result(own.args(["--port", &port.to_string()]));
    assert_fails(&mut bucket.backup_command(port, "own"), "choose another name");
    assert_fails(own.arg("--at-marker"), "has a backup 'own' of its own");
    bucket.back_up(&cluster.servers[0], "single", &[]);
    let mut beside =
        tool(&["backup", "--cluster", "--to", &bucket.url(), "--port", &port.to_string()]);
    assert_fails(&mut beside, "is a single store's folder");

    result(&mut run("prune", "second"));
    assert_eq!(names_in(&part("")), ["first.json", "first.rdb"]);
}

#[test]
fn a_backup_fails_while_a_shard_is_down_or_is_not_asked() {
    let (bucket, mut cluster) = (Bucket::new(), Cluster::start(2, AOF));
    let (url, port) = (bucket.cluster_url("orders"), cluster.servers[0].port);
    let mut lone =
        tool(&["backup", "--shard", "--at-marker", "--marker-wait", "1", "--name", "lone"]);
    assert_fails(lone.args(["--to", &url, "--port", &port.to_string()]), "no marker within 1 s");
    cluster.servers[1].kill();
    assert_fails(&mut bucket.backup_command(port, "down"), "shard shard-1");
    bucket.assert_refuses(&[], "there is no backup");
}

#[test]
fn the_newest_state_is_that_of_the_cluster_that_took_over_and_never_a_drills() {
    let bucket = Bucket::new();
    let start = |name: &str, flags: &[&str]| {
        let cluster = Cluster::start(1, FLAGS);
        cluster.client().call(&format!("SET owner {name}"));
        let archiver = bucket.archive(name, &format!("{name}-0"), cluster.servers[0].port, flags);
        let log = bucket.0.path().join(format!("{name}/{name}-0/log"));
        wait_until("it has a marker", || names_in(&log).iter().any(|it| it.ends_with("-1.log")));
        (archiver, cluster)
    };
    drop(start("lost", &[]));
    let real = start("real", &[]);
    assert_eq!(bucket.try_restore(&[]).unwrap().0["owner"], "real");
    let drill = start("drill", &[]);
    wait_until("both have written", || bucket.try_restore(&[]).is_err());
    bucket.assert_refuses(&[], "several sources could be meant");

    // The drill stays a drill after the real cluster has gone, whatever the times of the objects.
    drop(real);
    let (lost_at, drill_url) = (second_at(&drill.1.servers[0]) + 1, bucket.cluster_url("drill"));
    wait_until("the drill has gone on", || {
        let (dir, mut command) =
            (TempDir::new().unwrap(), tool(&["restore", "--from", &drill_url]));
        std::thread::sleep(std::time::Duration::from_millis(200));
        result(command.arg("--dir").arg(dir.path()))["time"].as_i64() > Some(lost_at)
    });
    drop(drill);
    set_age(&bucket.0.path().join("real"), 1);
    bucket.assert_refuses(&[], "several sources could be meant");
    bucket.assert_refuses(&["--until", &lost_at.to_string()], "several sources could be meant");
    std::fs::remove_dir_all(bucket.0.path().join("drill")).unwrap();
    drop(start("empty", &["--unrelated"]));
    bucket.assert_refuses(&[], "several sources could be meant");
    let (dir, url) = (TempDir::new().unwrap(), bucket.cluster_url("real"));
    let report = result(tool(&["restore", "--from", &url, "--dir"]).arg(dir.path()));
    let marker = report["sameState"]["marker"].as_str().unwrap();
    assert_eq!(bucket.try_restore(&["--marker", marker]).unwrap().0["owner"], "real");
}

#[test]
fn old_markers_outlast_a_merge_and_a_shard_that_has_left_is_trimmed_in_the_end() {
    let (bucket, cluster) = (Bucket::new(), Cluster::start(1, FLAGS));
    let (server, folder) = (&cluster.servers[0], bucket.0.path().join("orders"));
    let start = || bucket.archive("orders", "shard-0", server.port, &["--recovery-window", "1d"]);
    let archiver = start();
    let first = bucket.await_marker(1);
    let last = bucket.await_marker(first + 2);
    drop(archiver);
    for (shard, hours) in [("left-lately", 7 * 24), ("left-long-ago", 9 * 24)] {
        copy_folder(&folder.join("shard-0"), &folder.join(shard));
        set_age(&folder.join(shard), hours);
    }
    set_age(&folder.join("shard-0"), 3);

    let files = |path: &str| names_in(&folder.join(path));
    wait_until("the log is merged", || {
        // An archiver merges as it starts, and only what is older than its last segment.
        let _archiver = start();
        wait_until("it has trimmed", || files("left-long-ago/log").is_empty());
        std::thread::sleep(std::time::Duration::from_millis(1500));
        files("shard-0/log").iter().any(|name| name.contains('_'))
    });
    assert!(files("left-long-ago/backups").is_empty() && !files("left-lately/log").is_empty());
    std::fs::remove_dir_all(folder.join("left-lately")).unwrap();
    for second in [first, last] {
        assert_eq!(
            bucket.try_restore(&["--until", &second.to_string()]).unwrap().1["time"],
            second
        );
    }
}

#[test]
fn a_second_that_the_coordinators_clock_runs_through_twice_is_refused() {
    let (bucket, mut cluster, id) = (Bucket::new(), Cluster::default(), Cluster::id(0));
    let skewed =
        super::super::clocks::SkewedServer::start(&[FLAGS, &["--shard-id", &id]].concat(), 0);
    cluster.add(skewed.server.port);
    let other = Server::start(&[FLAGS, &["--shard-id", &Cluster::id(1)]].concat());
    cluster.add(other.port);
    cluster.wanted = 2;
    cluster.settle();
    let _archiver = bucket.archive("orders", "shard-0", skewed.server.port, &[]);
    let other_archiver = bucket.archive("orders", "shard-1", other.port, &[]);
    let first = bucket.await_marker(1);
    let last = bucket.await_marker(first + 3);
    skewed.set(first - 1 - second_at(&skewed.server));
    cluster.client().call("SET order paid");
    wait_until("the newest state is not the latest second", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        bucket.try_restore(&[]).unwrap().0.contains_key("order")
    });
    // One shard archives seconds that the other has only from the clock's first pass.
    drop(other_archiver);
    wait_until("the clock has caught up", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        assert!(bucket.try_restore(&[]).unwrap().0.contains_key("order"));
        second_at(&skewed.server) > last + 1
    });
    let is_refused = |second: i64| {
        let outcome = bucket.try_restore(&["--until", &second.to_string()]);
        outcome.is_err_and(|error| error.contains("comes more than once"))
    };
    assert!((first..=last).any(is_refused));
}

#[test]
fn a_shard_that_stops_archiving_keeps_its_archive_and_the_cluster_its_last_marker() {
    let (bucket, cluster) = (Bucket::new(), Cluster::start(2, FLAGS));
    let start = |index: usize| {
        let (id, flags) = (format!("shard-{index}"), ["--recovery-window", "1d"]);
        bucket.archive("orders", &id, cluster.servers[index].port, &flags)
    };
    let archivers = [start(0), start(1)];
    bucket.await_marker(1);
    drop(archivers);
    let (newest, folder) = (bucket.try_restore(&[]).unwrap().1, bucket.0.path().join("orders"));
    set_age(&folder, 9 * 24);
    drop(std::fs::remove_file(folder.join("retention.json")));

    let _archiver = start(0);
    wait_until("it has reviewed the cluster", || folder.join("retention.json").exists());
    // A prune trims the log too, which the archiver's new BASE would let it cut to the window.
    let url = bucket.cluster_url("orders");
    wait_until("it has a new BASE", || names_in(&folder.join("shard-0/backups")).len() > 3);
    let count = names_in(&folder.join("shard-0/log")).len();
    wait_until("it has gone on", || names_in(&folder.join("shard-0/log")).len() > count + 1);
    result(&mut tool(&["prune", "--from", &url, "--store-id", "shard-0", "--name", "none"]));
    assert_eq!(bucket.try_restore(&[]).unwrap().1["markerTime"], newest["markerTime"]);
}

#[test]
fn a_slow_backup_does_not_fail_for_a_shard_that_has_no_part() {
    let (bucket, mut cluster) = (Bucket::new(), Cluster::start(1, AOF));
    while_counting(cluster.client(), || {});
    // The move is withdrawn before it begins, so its target stays empty.
    cluster.resize(2);
    cluster.step_until("a move is recorded", |it| it.map.moving.is_some());
    cluster.map.moving.as_mut().unwrap().stage = MoveStage::Withdrawn;
    cluster.send_map(0);
    cluster.servers[0].client().expect("CONFIG SET rdb-key-save-delay 50000 => OK");
    let mut backup = bucket.backup_command(cluster.servers[0].port, "slow");
    let record = result(backup.args(["--marker-wait", "2"]));
    assert_eq!((record["parts"].as_array().unwrap().len(), &record["keys"]), (1, &COUNTERS.into()));
}

#[test]
fn a_shard_keeps_its_log_back_to_the_oldest_backup_of_any_shard() {
    let (bucket, cluster) = (Bucket::new(), Cluster::start(1, FLAGS));
    let (server, folder) = (&cluster.servers[0], bucket.0.path().join("orders"));
    let (url, port) = (bucket.cluster_url("orders"), server.port.to_string());
    let mut early =
        tool(&["backup", "--shard", "--to", &url, "--store-id", "earlier", "--port", &port]);
    result(&mut early);
    let archiver = bucket.archive("orders", "shard-0", server.port, &[]);
    let first = bucket.await_marker(1).to_string();
    for name in ["pruned", "kept"] {
        bucket.back_up_cluster(&cluster, name);
    }
    bucket.await_marker(second_at(server) + 1);
    wait_until("it has reviewed the cluster", || folder.join("retention.json").exists());
    drop(archiver);
    result(&mut tool(&["prune", "--from", &url, "--name", "pruned"]));
    bucket.try_restore(&["--until", &first]).unwrap();
}
