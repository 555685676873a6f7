//! `kubectl durablestore`, as `kubectl` finds it on the PATH.

use durablestore_e2e::{Bucket, CertificateAuthority, Namespace, eventually, run};

/// Returns `PATH=...` for `env`. `make other-image` builds the plugin one folder above this test's program.
pub fn path_with_plugin() -> String {
    let this = std::env::current_exe().unwrap();
    let folder = this.ancestors().nth(2).unwrap().display();
    format!("PATH={folder}:{}", std::env::var("PATH").unwrap())
}

/// `words` follow `kubectl durablestore`.
pub fn plugin(words: &str, input: &str) -> Result<String, String> {
    let path = path_with_plugin();
    let command = [&path, "kubectl", "durablestore"].into_iter().chain(words.split(' '));
    run("env", &Vec::from_iter(command), input)
}

/// The error message, without the command line that precedes it.
#[track_caller]
fn cause(outcome: Result<String, String>) -> String {
    outcome.unwrap_err().rsplit_once("error: ").expect("it gives a cause").1.into()
}

/// The words of the line that starts with `label`.
#[track_caller]
fn row(screen: &str, label: &str) -> String {
    let rest = screen.lines().find_map(|line| line.trim().strip_prefix(label)).expect(screen);
    Vec::from_iter(rest.split_whitespace()).join(" ")
}

#[test]
fn the_plugin_shows_reaches_promotes_backs_up_and_restarts_a_store() {
    let namespace = Namespace::create();
    let _bucket = Bucket::start(&namespace);
    CertificateAuthority::create().issue(&namespace, &format!("orders.{}.svc", namespace.name));
    let store = namespace.ready_store(&format!(
        "{{instances: 2, tls: {{secretName: cert}}, \
         backups: {{objectStore: {{{}}}, archive: {{everySeconds: 1}}}}}}",
        Bucket::FIELDS
    ));
    let with_input = |words: &str, input| plugin(&format!("-n {} {words}", namespace.name), input);
    let attempt = |words: &str| with_input(words, "");
    let ask = |words: &str| attempt(words).unwrap();

    let script = "RPUSH orders 'a b' \"\\xc3\\xa9\"\r\n\nINCR orders\nDEL orders\n";
    assert!(cause(with_input("cli orders", script)).starts_with("WRONGTYPE"));
    assert_eq!(ask("cli orders LRANGE orders 0 -1"), "a b\né\n");
    assert!(cause(attempt("cli orders CONFIG RESETSTAT")).starts_with("NOPERM"));
    assert_eq!(ask("cli orders --admin CONFIG RESETSTAT"), "OK\n");
    assert!(cause(attempt("cli orders --instance orders-2 DEL orders")).starts_with("READONLY"));

    assert!(cause(attempt("promote orders orders-7")).contains("only orders-1, orders-2"));
    assert_eq!(ask("promote orders orders-2"), "orders-2 is the primary.\n");
    assert_eq!(ask("cli orders RPUSH orders c"), "3\n");

    let large = "SELECT 3\nSETRANGE \"large\\x1b key\" 3000000 x\nSET small x\n";
    with_input("cli orders", large).unwrap();
    let largest = ask("largest orders --count 2");
    assert_eq!(row(&largest, "2.9 MiB"), r#"3 string "large\x1b key""#, "{largest}");
    assert!(largest.contains(" list ") && !largest.contains("small"), "{largest}");
    with_input("cli orders", "SELECT 3\nFLUSHDB\n").unwrap();

    assert!(ask("backup orders --name first").starts_with("first holds 1 keys"));
    assert!(cause(attempt("backup orders --name first")).contains("already exists"));

    store.wait_for_instances(2);
    let screen = eventually("a replica that follows, and an archive", || {
        // The archive of an idle store advances only once a minute.
        ask("cli orders INCR tick");
        let screen = ask("status orders");
        let is_known =
            !screen.contains("unknown") && row(&screen, "from the archive").contains("Z to ");
        if is_known { Ok(screen) } else { Err(screen) }
    });
    println!("{screen}");
    assert!(row(&screen, "orders-2").starts_with("primary leading"));
    assert!(row(&screen, "orders-1").starts_with("replica in sync"));
    assert!(row(&screen, "Data").starts_with("2 keys"));
    assert!(row(&screen, "its node lost power").starts_with("none"));
    assert_eq!(row(&screen, "Operator"), "running");
    assert!(row(&screen, "Last backup").starts_with("first, of "));

    assert!(ask("restart orders").starts_with("Every instance is new"));
    let names = Vec::from_iter(store.instances().into_iter().map(|instance| instance.name));
    assert_eq!(names, ["orders-3", "orders-4"]);
    assert_eq!(ask("cli orders LLEN orders"), "3\n");
    assert_eq!(namespace.get("durablestore/orders")["metadata"]["generation"], 1);

    let former = store.primary();
    let _frozen = former.freeze();
    let screen = eventually("a screen", || attempt("status orders"));
    assert!(!row(&screen, &former.name).starts_with("primary"), "{screen}");
}

#[test]
fn the_plugin_takes_kubectls_flags_and_fails_with_the_cause() {
    let namespace = Namespace::create();
    let attempt = |words: &str| plugin(&format!("{words} --namespace {}", namespace.name), "");
    assert!(cause(attempt("backup ordres")).contains(r#""ordres" not found"#));
    assert!(cause(attempt("status orders --context elsewhere")).contains("elsewhere"));
    assert!(cause(attempt("status orders --kubeconfig /no/such")).contains("/no/such"));

    // This store never gets a pod.
    let store = namespace.store();
    store.apply("{bootstrap: {backup: {name: absent}}}");
    store.wait_for("Stalled", "RestoreFailed");
    let screen = attempt("status orders").unwrap();
    assert!(row(&screen, "State").starts_with("Not ready (RestoreFailed)"));
    assert!(cause(attempt("backup orders --method objectstore")).starts_with("NoObjectStore"));
    assert!(cause(attempt("backup orders --timeout 1s")).starts_with("not finished after 1s"));
    assert!(cause(attempt("restart orders")).starts_with("RestoreFailed"));
    namespace.kubectl(&["annotate", "dstore/orders", "durablestore.io/paused=true"]);
    assert!(cause(attempt("restart orders")).contains("is paused"));
}
