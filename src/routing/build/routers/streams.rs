//! Puts the address rules of TCP routers on the streams that they have become.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::catalog::Catalog;
use crate::config::{Flaw, Middleware, StreamKind, StreamRouter};
use crate::model::{AddressList, AddressRule, Stream};
use crate::routing::build::inputs::{Inputs, Workload};
use crate::routing::build::plan::Plan;

type Claims<'a> = Vec<(&'a Workload, &'a StreamRouter)>;

/// `workloads` are in order of precedence.
pub fn guard(inputs: &Inputs, workloads: &[&Workload], plan: &mut Plan) {
    if inputs.config.traefik.is_none() {
        return;
    }
    let catalog = Catalog::new(workloads);
    let by_name = by_stream(workloads);
    let table = &mut plan.table;
    for stream in table
        .streams
        .values_mut()
        .chain(table.passthroughs.values_mut())
    {
        // A `stream` block may have kept the port.
        let claims = by_name
            .get(&stream.name)
            .filter(|_| stream.upstream().is_some());
        let Some(claims) = claims else { continue };
        let mut lists = Vec::new();
        let is_any_staying = !claims[0].0.is_leaving();
        for (workload, router) in claims
            .iter()
            .filter(|(one, _)| !is_any_staying || !one.is_leaving())
        {
            let own = check_shared(claims[0], router)
                .and_then(|()| address_lists(&catalog, workload, router));
            lists.extend(own.unwrap_or_else(|flaw| {
                let outcome = format!("{} is closed", stream.name);
                plan.diagnostics
                    .push(flaw.error(&workload.container.name, &outcome));
                vec![AddressRule::allow_only(&[])]
            }));
        }
        Arc::make_mut(stream).address_lists.extend(lists);
    }
}

fn by_stream<'a>(workloads: &[&'a Workload]) -> BTreeMap<String, Claims<'a>> {
    let mut by_name: BTreeMap<_, Claims> = BTreeMap::new();
    for &workload in workloads {
        for router in workload
            .definitions()
            .into_iter()
            .flat_map(|all| &all.streams)
        {
            let names = match router.kind {
                StreamKind::Passthrough => router.hosts.iter().map(ToString::to_string).collect(),
                _ => vec![Stream::name_of_port(router.port, router.is_udp)],
            };
            for name in names {
                by_name.entry(name).or_default().push((workload, router));
            }
        }
    }
    by_name
}

/// All containers of a stream share its clients, which only replicas may.
fn check_shared(
    (owner, first): (&Workload, &StreamRouter),
    router: &StreamRouter,
) -> Result<(), Flaw> {
    let is_same_place = first.port == router.port && first.hosts == router.hosts;
    if is_same_place && first.service.name == router.service.name {
        return Ok(());
    }
    let cause = format!(
        "router {} and router {} of {} both have it, and a stream has one service",
        router.name, first.name, owner.container.name
    );
    Err(Flaw::new(
        cause,
        "give each router an entry point of its own",
    ))
}

fn address_lists(
    catalog: &Catalog,
    workload: &Workload,
    router: &StreamRouter,
) -> Result<Vec<AddressList>, Flaw> {
    let mut lists: Vec<_> = router
        .clients
        .iter()
        .map(|ranges| AddressRule::allow_only(ranges))
        .collect();
    for reference in &router.middlewares {
        let (_, middleware) = catalog.stream_middlewares.only(reference, workload)?;
        let Middleware::AllowList(list) = middleware else {
            let cause = format!("{reference} is no middleware that a stream can have");
            return Err(Flaw::new(
                cause,
                "use ipallowlist, or take it out of the router",
            ));
        };
        lists.push(AddressRule::allow_only(&list.networks));
    }
    if let StreamKind::Terminated(tls) = &router.kind {
        // They may ask for client certificates.
        catalog.tls_policy(tls.options.as_ref(), workload)?;
    }
    Ok(lists)
}
