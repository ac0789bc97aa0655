//! What would spoil `GANGPLANK_JOIN_NETWORKS`.

use crate::model::{Diagnostic, GatewayChoice, JoinObstacle};
use crate::status::View;

pub fn examine(view: &View) -> Vec<Diagnostic> {
    let own = view.inventory.borrow().proxy_networks.clone();
    let Some(choice) = own.joining.filter(|_| own.networks.is_some()) else {
        return Vec::new();
    };
    let mut findings = Vec::new();
    if let Some((name, network)) = own.gateway_network()
        && choice == GatewayChoice::ByName
        && network.ipv6_gateway.is_none()
        && !name.starts_with('0')
    {
        let problem = format!(
            "cannot join a network whose name sorts before {name}, because this Docker would move \
             the default route and the published ports there"
        );
        findings.push(Diagnostic::warning(
            "proxy",
            problem,
            JoinObstacle::RENAME_FIX,
        ));
    }
    let forwarding = std::fs::read_to_string("/proc/sys/net/ipv4/ip_forward");
    if forwarding.is_ok_and(|value| value.trim() == "1") {
        findings.push(Diagnostic::warning(
            "proxy",
            "forwards packets between its networks, so a container can use it to reach another \
             project's",
            "add sysctls: {net.ipv4.ip_forward: 0} to the proxy",
        ));
    }
    findings
}
