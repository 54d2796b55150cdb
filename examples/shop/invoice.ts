import { buffer } from 'node:stream/consumers'
import PDFDocument from 'pdfkit'
import type { Order } from './orders.js'

export function renderInvoice(order: Order): Promise<Buffer> {
  const pdf = new PDFDocument({ size: 'A4', margin: 64 })
  pdf.font('Helvetica-Bold').fontSize(24).text(`Invoice ${order.id}`)
  pdf.font('Helvetica').fontSize(11).fillColor('#5d6072').text(`Corner Shop · ${order.date}`).moveDown(2)
  pdf.fillColor('black').fontSize(12).text(order.customer).moveDown(2)
  pdf
    .text(`${order.quantity} × ${order.product}`, { continued: true })
    .text(`€ ${order.total.toFixed(2)}`, { align: 'right' })
  pdf.end()
  return buffer(pdf)
}
