//! `docs/recovery.md`, as a user would follow it.

use durablestore_e2e::{Bucket, CHECKOUT, CertificateAuthority, Namespace, eventually, run};

use crate::plugin::{path_with_plugin, plugin};

#[test]
fn the_recovery_page_undoes_a_flushall_as_it_is_written() {
    let (namespace, folder) = (Namespace::create(), tempfile::tempdir().unwrap());
    let _bucket = Bucket::start(&namespace);
    CertificateAuthority::create().issue(&namespace, &format!("orders.{}.svc", namespace.name));
    let bucket = format!("objectStore: {{{}}}, archive: {{}}", Bucket::FIELDS);
    let store =
        namespace.ready_store(&format!("{{tls: {{secretName: cert}}, backups: {{{bucket}}}}}"));
    store.wait_for("Archiving", "Archiving");
    let ask = |words: &str| plugin(&format!("-n {} {words}", namespace.name), "");
    let writes = "SET order:1 paid EX 5000\nHSET order:2 state new\nSET order:3 old\nSET cart 1\n";
    plugin(&format!("-n {} cli orders", namespace.name), writes).unwrap();
    store.back_up("first", "").wait_for("Completed");
    plugin(&format!("-n {} cli orders", namespace.name), "FLUSHALL\nSET order:3 new\n").unwrap();

    let page = std::fs::read_to_string(format!("{CHECKOUT}/docs/recovery.md")).unwrap();
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let script: String = blocks.filter(|block| block.contains("kubectl")).collect();
    let home = folder.path().to_str().unwrap();
    let setup = format!(
        "cd {home}; kubectl config view --raw >config; export KUBECONFIG=$PWD/config
         kubectl config set-context --current --namespace={}",
        namespace.name
    );
    let shell =
        [&*path_with_plugin(), "bash", "-euo", "pipefail", "-c", &format!("{setup}\n{script}")];
    let printed = run("env", &shell, "").unwrap();
    println!("{printed}");

    assert!(printed.contains("This was a dry run") && printed.contains("Keys copied: 2."));
    assert_eq!(ask("cli orders MGET order:1 order:3 cart").unwrap(), "paid\nnew\n\n");
    assert!(ask("cli orders TTL order:1").unwrap().trim().parse::<i64>().unwrap() > 4000);
    assert_eq!(ask("cli orders-before MGET order:3 cart").unwrap(), "old\n1\n");
    ask(&format!("download orders {home}/first.rdb --backup first")).unwrap();
    for file in ["orders.rdb", "first.rdb"] {
        let report = run("redis-check-rdb", &[&format!("{home}/{file}")], "").unwrap();
        assert!(report.contains(" 4 keys read"), "{report}");
    }
    eventually("the plugin's pods to go", || {
        namespace.list("pod", "durablestore.io/job").is_empty().then_some(()).ok_or(())
    });
}
