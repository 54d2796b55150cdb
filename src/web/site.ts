import type { Access } from './access.js'
import type { Assets } from './assets.js'
import type { Pages } from './pages.js'
import type { Permissions } from './permissions.js'
import type { Core } from './settings.js'

/** One mount of the pages. */
export interface Site extends Core {
  access: Access
  permissions: Permissions
  assets: Assets
  pages: Pages
}
