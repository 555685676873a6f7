use crate::harness::{Server, wait_until};
use std::path::Path;

const ADMIN: &str = "user admin on >a ~* +@all\n";

fn put(path: &Path, text: &str) {
    let staged = path.with_extension("new");
    std::fs::write(&staged, format!("{ADMIN}{text}")).unwrap();
    std::fs::rename(staged, path).unwrap();
}

fn signs_in(server: &Server, credentials: &str) -> bool {
    server.client().call(&format!("AUTH {credentials}")) == "OK"
}

#[test]
fn the_file_is_followed_and_fails_closed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("users.acl");
    put(&path, "user default on >d +@nothing\nuser worker on >old ~* +get\n");
    let server = Server::start(&["--users-file", path.to_str().unwrap()]);
    let (mut admin, mut worker) = (server.client(), server.client());
    admin.expect("GET k => -NOAUTH Authentication required.\nAUTH admin a => OK");
    assert!(admin.info("users_file_error").contains("'default'") && !signs_in(&server, "d"));
    worker.expect("AUTH worker old => OK");

    put(&path, "user worker on >old >new ~* +get +set\n");
    wait_until("the new password works", || signs_in(&server, "worker new"));
    worker.expect("SET k v => OK");
    assert_eq!(admin.info("users_file_error"), "");

    admin.expect("ACL SETUSER guest on nopass => OK");
    wait_until("the command is undone", || !signs_in(&server, "guest any"));

    put(&path, "user worker on >other +nothing\n");
    wait_until("the mistake is shown", || admin.info("users_file_error").contains("+nothing"));
    assert!(signs_in(&server, "worker new") && !signs_in(&server, "worker other"));

    put(&path, "user late on >l ~* +get\nuser late on >l +nothing\nuser worker on >new\n");
    wait_until("the line before the mistake counts", || signs_in(&server, "late l"));

    put(&path, "");
    wait_until("the user is gone", || !signs_in(&server, "worker new"));
    assert!(worker.try_read().is_none());
}
