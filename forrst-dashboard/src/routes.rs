//! Which address shows which page, and which takes which form.
//!
//! All addresses are in one folder, and every link is relative. So the pages work under any prefix that an
//! application or a proxy gives them, and a cookie's default path is that folder.

use std::sync::Arc;

use axum::{Router, middleware::map_response, response::Redirect, routing::get};

use crate::{
    actions::{self, bulk, session, start, steer},
    pages,
    web::{
        Site, assets,
        endpoints::{action, door, page, public_page, resource},
        seal,
    },
};

pub(crate) fn all<S: Clone + Send + Sync + 'static>(site: Arc<Site>) -> Router<S> {
    let routes = [
        ("", page(|it| Box::pin(pages::overview::page(it)))),
        ("find", resource(|it| Box::pin(pages::operations::find(it)))),
        ("operations", page(|it| Box::pin(pages::operations::page(it)))),
        ("operation", page(|it| Box::pin(pages::operation::page(it)))),
        ("value", resource(|it| Box::pin(pages::operation::values::whole(it)))),
        ("artifact", resource(|it| Box::pin(pages::operation::files::download(it)))),
        ("functions", page(|it| Box::pin(pages::functions::page(it)))),
        ("function", page(|it| Box::pin(pages::function::page(it)))),
        ("schedules", page(|it| Box::pin(pages::schedules::page(it)))),
        ("schedule", page(|it| Box::pin(actions::schedules::edit(it)))),
        ("nodes", page(|it| Box::pin(pages::nodes::page(it)))),
        ("confirm", page(|it| Box::pin(steer::confirm(it)))),
        ("steer", action(|it, form| Box::pin(steer::steer(it, form)))),
        ("confirm-all", action(|it, form| Box::pin(bulk::confirm(it, form)))),
        ("steer-all", action(|it, form| Box::pin(bulk::start(it, form)))),
        ("send", action(|it, form| Box::pin(actions::send::send(it, form)))),
        ("share", action(|it, form| Box::pin(actions::share::share(it, form)))),
        ("unshare", action(|it, form| Box::pin(actions::share::unshare(it, form)))),
        ("start", action(|it, form| Box::pin(start::start(it, form)))),
        ("pause", action(|it, form| Box::pin(actions::pause::pause(it, form)))),
        ("set-schedule", action(|it, form| Box::pin(actions::schedules::set(it, form)))),
        ("run-schedule", action(|it, form| Box::pin(actions::schedules::run(it, form)))),
        ("delete-schedule", action(|it, form| Box::pin(actions::schedules::delete(it, form)))),
        // These ask for no caller.
        ("sign-in", door(|it| Box::pin(session::sign_in(it)))),
        ("sign-out", door(|it| Box::pin(session::sign_out(it)))),
        ("shared", public_page(|it| Box::pin(pages::shared::page(it)))),
        ("shared-artifact", get(pages::shared::download)),
        ("shared-cancel", door(|it| Box::pin(pages::shared::cancel(it)))),
        ("{*unknown}", page(|it| Box::pin(pages::unknown(it)))),
    ];
    let start = Router::new().route("/forrst/ui", get(async || Redirect::permanent("ui/")));
    (routes.into_iter().chain(assets::routes()))
        .fold(start, |router, (name, route)| router.route(&format!("/forrst/ui/{name}"), route))
        .route_layer(map_response(seal))
        .with_state(site)
}
