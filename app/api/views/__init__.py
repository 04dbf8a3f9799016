"""The page, and the routes that show a result in parts."""

from fastapi import APIRouter

from app.api.views import page, results

router = APIRouter()
router.include_router(results.router)
router.include_router(page.router)
