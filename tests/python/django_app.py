"""A Django project with a form, a large response and a digest of the request's body."""

import hashlib

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.middleware.csrf import get_token
from django.urls import path
from django.views.decorators.csrf import csrf_exempt

LARGE = b"".join(b"%09d\n" % number for number in range(200_000))
FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data")

settings.configure(
    ALLOWED_HOSTS=["app.test"],
    CSRF_COOKIE_SECURE=True,
    MIDDLEWARE=["django.middleware.common.CommonMiddleware", "django.middleware.csrf.CsrfViewMiddleware"],
    ROOT_URLCONF=__name__,
    SECRET_KEY="only for tests",
    SECURE_PROXY_SSL_HEADER=("HTTP_X_FORWARDED_PROTO", "https"),
)


def describe(data):
    return f"{len(data)} {hashlib.sha1(data).hexdigest()}"


def form(request):
    if request.method == "GET":
        return HttpResponse(get_token(request))
    upload = request.FILES["file"]
    return HttpResponse(f"{upload.name} {describe(upload.read())}")


@csrf_exempt
def digest(request):
    if request.content_type in FORM_TYPES:
        return HttpResponse(describe(request.POST.get("text", "").encode()))
    return HttpResponse(describe(request.body))


urlpatterns = [
    path("", lambda request: HttpResponse("ready")),
    path("form", form),
    path("digest", digest),
    path("large", lambda request: HttpResponse(LARGE)),
]
application = get_wsgi_application()
