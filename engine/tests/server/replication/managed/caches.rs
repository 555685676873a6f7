//! A client-side cache whose invalidations go to a second connection stays right through a handover.

use super::*;

const FLUSH: &str = "['message' '__redis__:invalidate' nil]";

fn invalidation(key: &str) -> String {
    format!("['message' '__redis__:invalidate' ['{key}']]")
}

fn subscribed_listener(member: &Member) -> (Client, i64) {
    let mut listener = member.client();
    let id = listener.call("CLIENT ID").integer();
    listener.call("SUBSCRIBE __redis__:invalidate");
    (listener, id)
}

/// Reads past any further flushes.
#[track_caller]
fn assert_next_key(listener: &mut Client, expected: &str) {
    let mut messages = std::iter::repeat_with(|| listener.read().to_string());
    assert_eq!(messages.find(|it| it.contains("['k']")).unwrap(), expected);
}

#[test]
fn redirected_invalidations_keep_arriving_through_handovers() {
    let [a, b] = start_store(0);
    let ((mut listener, id), mut cache) = (subscribed_listener(&a), a.client());
    cache.expect(&format!("CLIENT TRACKING ON REDIRECT {id} => OK\nGET k => nil"));
    for (old, new) in [(&a, &b), (&b, &a)] {
        hand_over(old, new);
        assert_eq!(listener.read(), FLUSH);
        cache.expect(&format!("GET k => nil\nCLIENT GETREDIR => :{id}"));
        new.client().expect("SET k 1 => OK\nDEL k => :1");
        assert_next_key(&mut listener, &invalidation("k"));
    }
}

#[test]
fn a_new_connection_can_redirect_to_a_listener_by_the_id_that_it_had_before() {
    let [a, b] = start_store(0);
    let (mut listener, id) = subscribed_listener(&a);
    hand_over(&a, &b);
    listener.expect("PING => ['pong' '']");
    for member in [&a, &b] {
        let mut cache = member.client();
        cache.expect(&format!("CLIENT TRACKING ON REDIRECT {id} => OK\nGET k => nil"));
        b.client().expect("SET k 1 => OK\nDEL k => :1");
        assert_eq!(listener.read(), invalidation("k").as_str());
    }
}

#[test]
fn connections_that_never_touch_data_are_exported_for_the_sake_of_a_cache() {
    let [a, b] = start_store(0);
    let [mut listener, mut cache] = [(); 2].map(|()| a.client());
    listener.call("HELLO 3");
    let id = listener.call("CLIENT ID").integer();
    cache.expect(&format!("CLIENT TRACKING ON REDIRECT {id} BCAST => OK"));
    hand_over(&a, &b);
    assert_eq!(listener.read(), ">['invalidate' _]");
    wait_until("the cache has arrived", || b.client().info("tracking_clients") == "1");
    b.client().expect("SET k 1 => OK");
    assert_next_key(&mut listener, ">['invalidate' ['k']]");
}

#[test]
fn a_connection_that_redirects_to_itself_is_told_to_flush() {
    let [a, b] = start_store(0);
    let mut client = a.client();
    let id = client.call("CLIENT ID").integer();
    client.expect(&format!("CLIENT TRACKING ON REDIRECT {id} BCAST => OK"));
    client.call("SUBSCRIBE __redis__:invalidate");
    hand_over(&a, &b);
    assert_eq!(client.read(), FLUSH);
    b.client().expect("SET k 1 => OK");
    assert_next_key(&mut client, &invalidation("k"));
}

#[test]
fn a_cache_is_cut_off_if_only_one_of_its_connections_can_move() {
    let [a, b] = start_store(0);
    let (_listener, id) = subscribed_listener(&a);
    let (mut on_read_port, mut staying_listener, mut cache) = (a.reader(), a.reader(), a.client());
    on_read_port.expect(&format!("CLIENT TRACKING ON REDIRECT {id} => OK"));
    let id = staying_listener.call("CLIENT ID").integer();
    cache.expect(&format!("CLIENT TRACKING ON REDIRECT {id} => OK"));
    hand_over(&a, &b);
    assert_eq!([on_read_port.try_read(), cache.try_read()], [None, None]);
}
