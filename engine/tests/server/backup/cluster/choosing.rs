//! Checking and pruning a cluster's backups, and choosing among the clusters under one URL.

use super::*;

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

    drop((real, drill));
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
    let age = |shard: &str, hours: u64| {
        let then = std::time::SystemTime::now() - std::time::Duration::from_secs(hours * 3600);
        for entry in std::fs::read_dir(folder.join(shard).join("log")).unwrap() {
            std::fs::File::open(entry.unwrap().path()).unwrap().set_modified(then).unwrap();
        }
    };
    for (shard, hours) in [("left-lately", 7 * 24), ("left-long-ago", 9 * 24)] {
        copy_folder(&folder.join("shard-0"), &folder.join(shard));
        age(shard, hours);
    }
    age("shard-0", 3);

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
    cluster.wanted = 1;
    cluster.settle();
    let _archiver = bucket.archive("orders", "shard-0", skewed.server.port, &[]);
    let first = bucket.await_marker(1);
    let last = bucket.await_marker(first + 1);
    skewed.set(first - 1 - second_at(&skewed.server));
    cluster.client().call("SET order paid");
    wait_until("the newest state is not the latest second", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        bucket.try_restore(&[]).unwrap().0.contains_key("order")
    });
    bucket.await_marker(last);
    let is_refused = |second: i64| {
        let outcome = bucket.try_restore(&["--until", &second.to_string()]);
        outcome.is_err_and(|error| error.contains("comes more than once"))
    };
    assert!((first..=last).any(is_refused));
}
