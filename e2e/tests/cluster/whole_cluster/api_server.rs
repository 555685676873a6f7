use durablestore_e2e::{Namespace, Node};

use crate::outage::write_through_outage;

#[test]
fn stores_take_writes_while_the_api_server_is_down() {
    let namespaces = [(); 3].map(|()| Namespace::create());
    let restarts = namespaces[0].operator.restarts();
    write_through_outage(&namespaces, |outage| {
        let stopped = Node::stop_api_server();
        outage();
        Node::api_server_answers().unwrap_err();
        stopped.undo();
    });
    assert_eq!(namespaces[0].operator.restarts(), restarts);
}
