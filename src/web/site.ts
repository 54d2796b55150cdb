import type { Access } from './access.js'
import type { Assets } from './assets.js'
import type { Pages } from './pages.js'
import type { Core } from './settings.js'

/** One mount of the pages. */
export interface Site extends Core {
  access: Access
  assets: Assets
  pages: Pages
}
